package ledger

import (
	"fmt"
	"os/exec"
	"slices"
	"testing"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/test/manual"
)

func TestASurveyAndTheManualsReaderPreferASuccess(t *testing.T) {
	dir, points := t.TempDir(), [][]float64{{1}, {2}, {3}, {4}}
	store, err := artifact.NewDirStore(dir)
	if err != nil {
		t.Fatal(err)
	}
	l := &Ledger{store: store}
	if err := l.Append(t.Context(), artifact.Round{Points: points}); err != nil {
		t.Fatal(err)
	}
	result := func(index int, value float64, failure string) artifact.Result {
		return artifact.Result{Index: index, Evaluation: artifact.Evaluation{LogLikelihood: value, Failure: failure}, Seconds: 2}
	}
	j := &journal{store: store, prefix: fmt.Sprintf(journalPrefix, 0, digest(points))}
	for _, group := range [][]artifact.Result{{result(0, -9, "down"), result(1, -9, "down"), result(2, -3, "")}, {result(1, -2, ""), result(2, -7, "")}} {
		if err := j.append(t.Context(), group); err != nil {
			t.Fatal(err)
		}
	}
	for most, want := range map[int][]float64{1: {-3}, 9: {-3, -2, -9}} {
		var got []float64
		err := l.Survey(t.Context(), 0, func(_ artifact.Round, r artifact.Result) bool {
			got = append(got, r.LogLikelihood)
			return len(got) < most
		})
		if err != nil || !slices.Equal(got, want) {
			t.Errorf("got %v, %v; want %v", got, err, want)
		}
	}
	python, err := exec.LookPath("python3")
	if err != nil {
		t.Skip("the reader needs python3")
	}
	got, err := exec.Command(python, "-c", manual.Code(t, "docs/formats.md", "A reader"), dir).CombinedOutput()
	if want := "1.0 -9.0\n2.0 -2.0\n3.0 -3.0\n"; err != nil || string(got) != want {
		t.Errorf("the reader printed\n%s%v", got, err)
	}
}
