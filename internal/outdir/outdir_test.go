package outdir

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/knothe-maps/knothe/internal/input"
)

var names = []string{"summary.json", "figures/corner.svg"}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, path string) *Dir {
	t.Helper()
	d, err := Open(path)
	must(t, err)
	t.Cleanup(func() { d.Close() })
	return d
}

// runInto does what a run does to a folder, with text as every result.
func runInto(t *testing.T, path, text string) error {
	t.Helper()
	d := open(t, path)
	defer d.Close()
	if err := d.Claim(names, "problem.yaml"); err != nil {
		return err
	}
	must(t, d.Retire(names))
	return d.Publish([]File{Bytes(names[1], []byte(text)), Bytes(names[0], []byte(text))})
}

func write(t *testing.T, dir, name, text string) {
	t.Helper()
	must(t, os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o777))
	must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o666))
}

func expectFile(t *testing.T, dir, name, want string) {
	t.Helper()
	if got, err := os.ReadFile(filepath.Join(dir, name)); err != nil || string(got) != want {
		t.Errorf("%s holds %q (%v), want %q", name, got, err, want)
	}
}

func expectRefusal(t *testing.T, err error, says string) {
	t.Helper()
	if _, ok := errors.AsType[*input.Error](err); !ok || !strings.Contains(err.Error(), says) {
		t.Errorf("got %v, want an input error that says %q", err, says)
	}
}

func TestARunReplacesOnlyItsOwnFiles(t *testing.T) {
	dir := t.TempDir()
	write(t, dir, "notes.txt", "mine")
	write(t, dir, "figures/photo.png", "mine")
	for _, text := range []string{"first", "second", "third"} {
		must(t, runInto(t, dir, text))
	}
	for _, name := range names {
		expectFile(t, dir, name, "third")
		expectFile(t, dir, "previous/"+name, "second")
	}
	expectFile(t, dir, "notes.txt", "mine")
	expectFile(t, dir, "figures/photo.png", "mine")
}

func TestAForeignFileInTheWayIsLeftAlone(t *testing.T) {
	for _, name := range []string{"summary.json", "figures/corner.svg", "figures", "previous", "previous/summary.json", "summary.json/inside"} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			write(t, dir, name, "mine")
			expectRefusal(t, runInto(t, dir, "result"), "choose another --out")
			expectFile(t, dir, name, "mine")
		})
	}
}

func TestAnEditedResultBelongsToTheUser(t *testing.T) {
	dir := t.TempDir()
	must(t, runInto(t, dir, "result"))
	write(t, dir, names[0], "result, with my notes")
	expectRefusal(t, runInto(t, dir, "next"), "changed since")
	expectFile(t, dir, names[0], "result, with my notes")
	expectFile(t, dir, names[1], "result")
}

func TestAFilePutThereDuringTheRunSurvives(t *testing.T) {
	dir := t.TempDir()
	d := open(t, dir)
	must(t, d.Claim(names, "problem.yaml"))
	write(t, dir, names[0], "mine")
	expectRefusal(t, d.Publish([]File{Bytes(names[0], []byte("result"))}), names[0])
	expectFile(t, dir, names[0], "mine")
}

func TestARunNeverRetiresItsInput(t *testing.T) {
	dir := t.TempDir()
	must(t, runInto(t, dir, "result"))
	expectRefusal(t, open(t, dir).Claim(names, filepath.Join(dir, names[0])), "its own input")
}

func TestAFullDiskPublishesNothing(t *testing.T) {
	d, full := open(t, t.TempDir()), syscall.ENOSPC
	err := d.Publish([]File{Bytes("a", nil), {Name: "b", Write: func(io.Writer) error { return full }}})
	if _, missing := os.Stat(d.Path("a")); !errors.Is(err, full) || !strings.Contains(err.Error(), "the disk is full") || missing == nil {
		t.Errorf("got %v, and %v for the file before it", err, missing)
	}
}

func TestAFolderHasOneOwnerAtATime(t *testing.T) {
	dir := t.TempDir()
	first := open(t, dir)
	if _, err := Open(dir); err == nil || !strings.Contains(err.Error(), "another coordinator") {
		t.Errorf("a second owner got %v", err)
	}
	must(t, first.Close())
	open(t, dir)
}

func TestPathsThatAreNoFolder(t *testing.T) {
	dir := t.TempDir()
	write(t, dir, "file", "mine")
	for _, path := range []string{"", filepath.Join(dir, "file"), filepath.Join(dir, "file", "below")} {
		_, err := Open(path)
		expectRefusal(t, err, "--out")
	}
	expectFile(t, dir, "file", "mine")
}
