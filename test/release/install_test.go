//go:build release && unix

// Package release installs Knothe outside the checkout, as docs/install.md says:
//
//	go test -tags release -timeout 30m ./test/release
package release

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/knothe-maps/knothe/test/gobuild"
	"github.com/knothe-maps/knothe/test/manual"
)

const page = "docs/install.md"

func run(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, output)
	}
	return string(output)
}

func read(t *testing.T, path ...string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(path...))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// installAndRun runs the commands of an installation and then those of the first
// run in dir, with just the given environment, and returns what they print.
func installAndRun(t *testing.T, dir, installation string, env ...string) string {
	t.Helper()
	shell := exec.Command("sh", "-euc", installation+manual.Code(t, page, "A first run"))
	shell.Dir, shell.Env = dir, append([]string{"HOME=" + t.TempDir()}, env...)
	output := run(t, shell)
	var summary struct {
		Status     string
		ESS        float64
		Parameters map[string]struct{ Mean float64 }
	}
	err := json.Unmarshal(read(t, dir, "first-problem", "results", "summary.json"), &summary)
	if t.Logf("%+v", summary); err != nil || summary.Status != "converged" || summary.ESS < 2000 || len(summary.Parameters) == 0 {
		t.Errorf("there is no posterior: %v\n%s", err, output)
	}
	return output
}

func TestFromAnArchive(t *testing.T) {
	const version = "v1.2.3"
	dir := t.TempDir()
	run(t, exec.Command("go", "-C", gobuild.Root(t), "run", "./deploy/release", "-out", dir, "-targets", runtime.GOOS+"/"+runtime.GOARCH, version))
	name := fmt.Sprintf("knothe-%s-%s-%s.tar.gz", version, runtime.GOOS, runtime.GOARCH)
	if got, want := string(read(t, dir, "SHA256SUMS")), fmt.Sprintf("%x  %s\n", sha256.Sum256(read(t, dir, name)), name); got != want {
		t.Errorf("SHA256SUMS is %q, want %q", got, want)
	}
	if output := installAndRun(t, dir, manual.Code(t, page, "From a release archive"), "PATH=/usr/bin:/bin"); !strings.Contains(output, version) {
		t.Errorf("the program does not know its version:\n%s", output)
	}
	for _, file := range []string{"bin/worker", "bin/likelihood-worker", "LICENSE", page, "examples/sir/problem.yaml", "licences/go/LICENSE"} {
		read(t, dir, "knothe", file)
	}
}

func TestFromAGitURL(t *testing.T) {
	env := []string{"KNOTHE_URL=file://" + gobuild.Root(t), "GOPATH=" + t.TempDir(), "PATH=" + os.Getenv("PATH")}
	// Go keeps its caches and settings, and only installs somewhere else.
	for _, name := range []string{"GOCACHE", "GOMODCACHE", "GOPROXY", "GOFLAGS"} {
		env = append(env, name+"="+strings.TrimSpace(run(t, exec.Command("go", "env", name))))
	}
	installAndRun(t, t.TempDir(), manual.Code(t, page, "From a clone")+"rm -rf knothe\n", env...)
}
