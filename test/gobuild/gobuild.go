// Package gobuild compiles the outside programs that tests run.
package gobuild

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gofrs/flock"
)

// Root returns the top folder of the checkout.
func Root(t testing.TB) string {
	t.Helper()
	module, err := exec.Command("go", "env", "GOMOD").Output()
	if err != nil {
		t.Fatal("go env GOMOD:", err)
	}
	return filepath.Dir(strings.TrimSpace(string(module)))
}

// Static builds the package pkg without cgo, at the version that the go.mod in
// the checkout's folder module pins, and returns the program's path. Programs
// stay in the user's cache folder, as even linking one takes seconds.
func Static(t testing.TB, module, pkg string) string {
	t.Helper()
	cache, err := os.UserCacheDir()
	if err != nil {
		t.Fatal(err)
	}
	dir := filepath.Join(cache, "knothe-test-tools")
	if err := os.MkdirAll(dir, 0o777); err != nil {
		t.Fatal(err)
	}
	program := filepath.Join(dir, strings.ReplaceAll(pkg, "/", "_")+".exe") // Windows needs the ending

	// Packages that are tested side by side take turns, so that only one compiles.
	turn := flock.New(program + ".lock")
	if err := turn.Lock(); err != nil {
		t.Fatal(err)
	}
	defer turn.Close()
	build := exec.Command("go", "build", "-C", filepath.Join(Root(t), module), "-buildvcs=false", "-o", program, pkg)
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("building %s: %v\n%s", pkg, err, output)
	}
	return program
}
