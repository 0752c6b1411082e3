package artifact_test

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/internal/run/storetest"
	"github.com/knothe-maps/knothe/test/smalldisk"
)

func openDir(t testing.TB, dir string) artifact.Store {
	t.Helper()
	store, err := artifact.NewDirStore(dir)
	if err != nil {
		t.Fatal(err)
	}
	return store
}

func writeFile(t *testing.T, file, content string) {
	t.Helper()
	if err := errors.Join(os.MkdirAll(filepath.Dir(file), 0o777), os.WriteFile(file, []byte(content), 0o666)); err != nil {
		t.Fatal(err)
	}
}

func wantFiles(t *testing.T, dir string, want ...string) {
	t.Helper()
	entries, err := os.ReadDir(dir)
	var names []string
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	if err != nil || strings.Join(names, " ") != strings.Join(want, " ") {
		t.Errorf("the folder holds %q, %v; want %q", names, err, want)
	}
}

func TestDirStoreConforms(t *testing.T) {
	storetest.Run(t, func(t *testing.T) artifact.Store { return openDir(t, filepath.Join(t.TempDir(), "new", "store")) })
}

func TestDirStoreConformsWithoutHardLinks(t *testing.T) {
	storetest.Run(t, func(t *testing.T) artifact.Store { return artifact.WithoutLinks(openDir(t, t.TempDir())) })
}

func TestPrefixedStoreConforms(t *testing.T) {
	storetest.Run(t, func(t *testing.T) artifact.Store {
		store := openDir(t, t.TempDir())
		storetest.Put(t, store, "runs/10/a", []byte("a neighbour's"))
		return artifact.WithPrefix(store, "/runs/1/")
	})
}

func TestPrefixGoesBeforeEveryKey(t *testing.T) {
	store := openDir(t, t.TempDir())
	storetest.Put(t, artifact.WithPrefix(artifact.WithPrefix(store, "runs"), "1"), "a", nil)
	storetest.Put(t, artifact.WithPrefix(store, ""), "b", nil)
	storetest.WantKeys(t, store, "", "b", "runs/1/a")
}

func TestDirStoreNeedsADirectory(t *testing.T) {
	file := filepath.Join(t.TempDir(), "notes.txt")
	writeFile(t, file, "mine")
	for _, dir := range []string{file, filepath.Join(file, "store")} {
		if _, err := artifact.NewDirStore(dir); err == nil || !strings.Contains(err.Error(), dir) {
			t.Errorf("NewDirStore(%q) gave %v, want an error that names it", dir, err)
		}
	}
}

func TestWritesLeaveOnlyTheirObjects(t *testing.T) {
	dir := t.TempDir()
	storetest.Put(t, openDir(t, dir), "linked", nil)
	storetest.Put(t, artifact.WithoutLinks(openDir(t, dir)), "renamed", nil)
	if err := openDir(t, dir).PutScratch(t.Context(), "scratch", nil); err != nil {
		t.Fatal(err)
	}
	wantFiles(t, dir, "linked", "renamed", "scratch")
}

func TestAKilledWriterLeavesNoObject(t *testing.T) {
	dir := t.TempDir()
	writeFile(t, filepath.Join(dir, "rounds", ".draft-ABC"), "half a rou")
	writeFile(t, filepath.Join(dir, "rounds", ".draft-DEF.bid", ".draft-DEF"), "a round")
	store := openDir(t, dir)
	storetest.WantKeys(t, store, "")
	storetest.Put(t, store, "rounds/first", nil)
}

func TestAKilledWritersClaimIsSettled(t *testing.T) {
	dir := t.TempDir()
	writeFile(t, filepath.Join(dir, ".claim-key", ".draft-ABC"), "the dead writer's")
	store := artifact.WithoutLinks(openDir(t, dir))
	if err := store.Put(t.Context(), "key", []byte("ours")); !errors.Is(err, artifact.ErrExists) {
		t.Errorf("Put gave %v, want ErrExists", err)
	}
	storetest.WantObject(t, store, "key", []byte("the dead writer's"))
	wantFiles(t, dir, "key")
}

func TestAFullDiskIsExplainedAndLeavesNothingHalfWritten(t *testing.T) {
	dir := t.TempDir()
	smalldisk.Mount(t, dir, 64<<10)
	store, large := openDir(t, dir), make([]byte, 128<<10)
	storetest.Put(t, store, "earlier", []byte("kept"))
	for _, err := range []error{store.Put(t.Context(), "large", large), store.PutScratch(t.Context(), "large", large)} {
		if err == nil || !strings.Contains(err.Error(), "the disk is full") || !strings.Contains(err.Error(), "resume") {
			t.Errorf("got %v, want an error that says that the disk is full and how to resume", err)
		}
	}
	wantFiles(t, dir, "earlier")

	smalldisk.Resize(t, dir, 1<<20)
	storetest.Put(t, store, "large", large)
	storetest.WantObject(t, store, "large", large)
	storetest.WantObject(t, store, "earlier", []byte("kept"))
}

func BenchmarkDirStore(b *testing.B) { storetest.Benchmark(b, openDir(b, b.TempDir())) }
