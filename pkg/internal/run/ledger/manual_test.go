package ledger

import (
	"os/exec"
	"testing"

	"github.com/knothe-maps/knothe/test/manual"
)

func TestTheManualsReaderReadsTheSample(t *testing.T) {
	python, err := exec.LookPath("python3")
	if err != nil {
		t.Skip("the reader needs python3")
	}
	got, err := exec.Command(python, "-c", manual.Code(t, "docs/formats.md", "A reader"), "testdata/v1").CombinedOutput()
	if want := "1.0 -1.0\n2.0 -2.0\n12.0 -12.0\n13.0 -inf\n14.0 -14.0\n21.0 -21.0\n22.0 -22.0\n"; err != nil || string(got) != want {
		t.Errorf("it printed\n%s%v\nwant\n%s", got, err, want)
	}
}
