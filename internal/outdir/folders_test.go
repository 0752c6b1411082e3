package outdir

import (
	"os"
	"path/filepath"
	"testing"
)

func TestAFolderOfResultsLosesOnlyWhatKnotheWrote(t *testing.T) {
	path, folders := t.TempDir(), []string{"pest/"}
	write(t, path, "pest/notes.txt", "mine")
	for _, name := range []string{"pest/first/a", "pest/second/a", "pest/third/a"} {
		d := open(t, path)
		must(t, d.Claim(folders, "problem.yaml"))
		must(t, d.Retire(folders))
		must(t, d.Publish([]File{Bytes(name, []byte(name))}))
		must(t, d.Close())
	}
	expectFile(t, path, "pest/notes.txt", "mine")
	expectFile(t, path, "previous/pest/second/a", "pest/second/a")
	for _, gone := range []string{"pest/second", "previous/pest/first"} {
		if _, err := os.Stat(filepath.Join(path, gone)); err == nil {
			t.Errorf("%s is left", gone)
		}
	}
	write(t, path, "pest/third/a", "edited")
	expectRefusal(t, open(t, path).Claim(folders, "problem.yaml"), "will not replace it")
}
