package version

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"
)

func write(t *testing.T, path string, modified time.Time) {
	t.Helper()
	if err := os.WriteFile(path, []byte(modified.String()), 0o666); err != nil {
		t.Fatal(err)
	}
	if err := os.Chtimes(path, modified, modified); err != nil {
		t.Fatal(err)
	}
}

// newClone has one commit, of a go.mod that was written an hour ago.
func newClone(t *testing.T) (clone, commit string) {
	t.Helper()
	if _, err := exec.LookPath("git"); err != nil {
		t.Skip("git is not installed")
	}
	clone = t.TempDir()
	t.Setenv("GIT_COMMITTER_DATE", "2026-03-04T05:06:07+01:00")
	write(t, filepath.Join(clone, "go.mod"), time.Now().Add(-time.Hour))
	for _, args := range [][]string{
		{"init", "-q"}, {"add", "go.mod"},
		{"-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false", "commit", "-qm", "Begin"},
		{"rev-parse", "HEAD"},
	} {
		var err error
		if commit, err = git(clone, args...); err != nil {
			t.Fatal(args, err)
		}
	}
	return clone, commit
}

func TestACloneIsNamedByItsCommitAndItsChanges(t *testing.T) {
	clone, commit := newClone(t)
	want := "v0.0.0-20260304040607-" + commit[:12]
	write(t, filepath.Join(clone, "problem.yaml"), time.Now())
	if got := OfClone(clone); got != want {
		t.Errorf("with a user's file in it: got %q, want %q", got, want)
	}
	write(t, filepath.Join(clone, "go.mod"), time.Now())
	if got := OfClone(clone); got != want+"+dirty" {
		t.Errorf("after an edit: got %q, want %q", got, want+"+dirty")
	}
}

func TestSourceInsideAnotherRepositoryHasNoCommit(t *testing.T) {
	other, _ := newClone(t)
	unpacked := filepath.Join(other, "knothe")
	if err := os.Mkdir(unpacked, 0o777); err != nil {
		t.Fatal(err)
	}
	if got := OfClone(unpacked); got != "development" {
		t.Errorf("got %q", got)
	}
}

func TestAProgramDoesNotClaimLaterSource(t *testing.T) {
	clone, _ := newClone(t)
	program := filepath.Join(clone, "coordinator")
	write(t, program, time.Now().Add(-time.Minute))
	if !isBuiltFrom(program, clone) {
		t.Error("a program that is newer than its source is disowned")
	}
	write(t, filepath.Join(clone, "go.mod"), time.Now())
	if isBuiltFrom(program, clone) {
		t.Error("a program claims source that changed after it was built")
	}
}
