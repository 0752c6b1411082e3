package cli_test

import (
	"testing"
)

func TestAwkwardProblems(t *testing.T) {
	t.Parallel()
	type expectation struct {
		Exit int
		summary
	}
	says := map[string]string{"at-the-bound": "bound", "nan-inside": "NaN", "all-impossible": "impossible"}
	for name, want := range readJSON[map[string]expectation](t, inCheckout("bench/awkward/expected.json")) {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := newFolder(t)
			// A neutral name keeps the file's own out of the messages.
			f.write("p.yaml", folder{t, checkout}.read("bench/awkward/"+name+".yaml"))
			expectText(t, f.run(want.Exit, "run", "p.yaml").stderr, says[name])
			if want.Exit != 0 {
				return
			}
			got := f.summary("results")
			expectMoments(t, got.Parameters, want.Parameters)
			expectNear(t, "the log evidence", got.LogEvidence, want.LogEvidence, 0.1)
			if got.ESS < 2000 || (got.Failed > 0) != (name == "nan-far-away") {
				t.Errorf("the ESS is %g, with %d failures", got.ESS, got.Failed)
			}
		})
	}
}
