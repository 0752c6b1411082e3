package archive

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/pkg/artifact"
)

// The samples are the archives that each version made of testdata/function.
func TestManifestsOfEachVersionTellWhatHasChanged(t *testing.T) {
	for _, version := range []string{"store-v1", "store-v2"} {
		for _, e := range []struct{ file, old, replacement, change string }{
			{"problem.yaml", "", "", ""},
			{"data.csv", "3.1", "3.2", ""},
			{"problem.yaml", "  b:", "  s: normal(0, 1)\n  b:", ""},
			{"problem.yaml", "  b:", "  c:", "the model gets other parameters"},
			{"data.csv", "6,0,", "6,1,", "which the model gets"},
			{"data.csv", "6,0,", "6,0,\n7,0,", "other rows"},
		} {
			dir := t.TempDir()
			must(t, os.CopyFS(dir, os.DirFS("testdata/function")))
			text, err := os.ReadFile(filepath.Join(dir, e.file))
			must(t, err)
			must(t, os.WriteFile(filepath.Join(dir, e.file), []byte(strings.Replace(string(text), e.old, e.replacement, 1)), 0o666))
			p, err := problem.Load(filepath.Join(dir, "problem.yaml"))
			must(t, err)
			store, err := artifact.NewDirStore(filepath.Join(dir, version))
			must(t, err)
			c, err := readCatalogue(t.Context(), store, p)
			must(t, err)
			now, then := describe(p, p.Options), c.manifests[0]
			if change := now.simulatorChange(then); !strings.Contains(change, e.change) || (change == "") != (e.change == "") {
				t.Errorf("in %s, %q in place of %q is the change %q", version, e.replacement, e.old, change)
			}
			if e.old == "" && (now.Hash != then.Hash || then.Folder != "runs/"+p.RunHash(p.Options)) {
				t.Errorf("the run in %s would not be resumed", version)
			}
		}
	}
}
