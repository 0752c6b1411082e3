//go:build release && unix

// Package release installs Knothe outside the checkout, as docs/install.md says:
//
//	go test -tags release -timeout 30m ./test/release
package release

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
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

// runFromPython follows the Python guide in an environment that Knothe was installed into.
func runFromPython(t *testing.T, dir string) {
	t.Helper()
	const guide = "docs/python.md"
	python := exec.Command(filepath.Join(dir, ".venv", "bin", "python"), "-W", "error", "-c",
		manual.Code(t, guide, "Calibrate a function")+manual.Code(t, guide, "Go on from the posterior"))
	python.Dir, python.Env = t.TempDir(), []string{"PATH=/usr/bin:/bin"}
	if output := run(t, python); !strings.Contains(output, "converged {'mean': 0.04") || !strings.Contains(output, "'share': [") {
		t.Errorf("the guide's calls printed:\n%s", output)
	}
}

func TestFromAnArchiveAndFromAWheel(t *testing.T) {
	const version = "v1.2.3"
	dir := t.TempDir()
	run(t, exec.Command("go", "-C", gobuild.Root(t), "run", "./deploy/release", "-out", dir, "-targets", runtime.GOOS+"/"+runtime.GOARCH, version))
	name := fmt.Sprintf("knothe-%s-%s-%s.tar.gz", version, runtime.GOOS, runtime.GOARCH)
	if got, want := string(read(t, dir, "SHA256SUMS")), fmt.Sprintf("%x  %s\n", sha256.Sum256(read(t, dir, name)), name); !strings.HasPrefix(got, want) {
		t.Errorf("SHA256SUMS is %q, want first %q", got, want)
	}
	if output := installAndRun(t, dir, manual.Code(t, page, "From a release archive"), "PATH=/usr/bin:/bin"); !strings.Contains(output, version) {
		t.Errorf("the program does not know its version:\n%s", output)
	}
	for _, file := range []string{"bin/worker", "bin/likelihood-worker", "LICENSE", page, "examples/sir/problem.yaml", "licences/go/LICENSE"} {
		read(t, dir, "knothe", file)
	}
	if err := errors.Join(os.RemoveAll(filepath.Join(dir, "knothe")), os.RemoveAll(filepath.Join(dir, "first-problem"))); err != nil {
		t.Fatal(err)
	}
	if output := installAndRun(t, dir, manual.Code(t, page, "For Python")+"likelihood-worker --version\n", "PATH=/usr/bin:/bin"); strings.Count(output, "version "+version) != 2 {
		t.Errorf("the wheel's programs do not know their version:\n%s", output)
	}
	runFromPython(t, dir)
}

// installFromGit follows a recipe that builds the checkout's last commit, which the result must name.
func installFromGit(t *testing.T, recipe string) (dir string) {
	t.Helper()
	goProgram, err := exec.LookPath("go")
	if err != nil {
		t.Fatal(err)
	}
	env := []string{"KNOTHE_URL=file://" + gobuild.Root(t), "GOPATH=" + t.TempDir(), "PATH=" + filepath.Dir(goProgram) + ":/usr/bin:/bin"}
	// Go keeps its caches and settings, and only installs somewhere else.
	for _, name := range []string{"GOCACHE", "GOMODCACHE", "GOPROXY", "GOFLAGS"} {
		env = append(env, name+"="+strings.TrimSpace(run(t, exec.Command("go", "env", name))))
	}
	commit := strings.TrimSpace(run(t, exec.Command("git", "rev-parse", "--short=12", "HEAD")))
	dir = t.TempDir()
	installAndRun(t, dir, recipe, env...)
	if summary := string(read(t, dir, "first-problem", "results", "summary.json")); !strings.Contains(summary, commit+`"`) {
		t.Errorf("the result does not name the commit %s:\n%s", commit, summary)
	}
	return dir
}

func TestFromAClone(t *testing.T) {
	installFromGit(t, manual.Code(t, page, "From a clone"))
}

func TestWithPipFromAGitURL(t *testing.T) {
	runFromPython(t, installFromGit(t, manual.Code(t, page, "From a git URL")))
}
