package scaffold

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/problem"
)

func TestEachKindIsAValidProblem(t *testing.T) {
	for _, kind := range Kinds() {
		dir := filepath.Join(t.TempDir(), "new", kind)
		written, err := Write(kind, dir)
		path := filepath.Join(dir, ProblemFile)
		if err != nil || !slices.Contains(written, path) {
			t.Fatalf("%s: wrote %q (%v)", kind, written, err)
		}
		if _, err := problem.Load(path); err != nil {
			t.Error(err)
		}
	}
}

func TestOneExistingFileStopsAll(t *testing.T) {
	dir := t.TempDir()
	mine := filepath.Join(dir, "simulator.py")
	if err := os.WriteFile(mine, []byte("mine"), 0o666); err != nil {
		t.Fatal(err)
	}
	_, err := Write(Python, dir)
	if fault, ok := errors.AsType[*input.Error](err); !ok || fault.File != mine {
		t.Errorf("got %v, want an input error that names %s", err, mine)
	}
	entries, _ := os.ReadDir(dir)
	if text, _ := os.ReadFile(mine); string(text) != "mine" || len(entries) != 1 {
		t.Errorf("the folder holds %d files, and the user's says %q", len(entries), text)
	}
}
