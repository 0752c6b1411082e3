package ledger

import (
	"fmt"

	"github.com/knothe-maps/knothe/pkg/artifact"
)

// answers holds a round's evaluations, as far as they are known.
type answers struct {
	evaluations []artifact.Evaluation
	known       []bool
	// hold, if set, returns what to keep of some predictions.
	hold func([]float64) []float64
}

func newAnswers(n int) *answers {
	return &answers{evaluations: make([]artifact.Evaluation, n), known: make([]bool, n)}
}

// unknown returns the first result for each point that has none yet.
func (a *answers) unknown(results []artifact.Result) ([]artifact.Result, error) {
	fresh := make([]artifact.Result, 0, len(results))
	seen := make(map[int]bool, len(results))
	for _, r := range results {
		if r.Index < 0 || r.Index >= len(a.known) {
			return nil, fmt.Errorf("a result has index %d in a round of %d points", r.Index, len(a.known))
		}
		if !a.known[r.Index] && !seen[r.Index] {
			seen[r.Index] = true
			fresh = append(fresh, r)
		}
	}
	return fresh, nil
}

// mend lets stored successes take the place of failures, which were then run again.
func (a *answers) mend(results []artifact.Result) {
	for _, r := range results {
		if r.Failure == "" && r.Index >= 0 && r.Index < len(a.known) && a.evaluations[r.Index].Failure != "" {
			a.known[r.Index] = false
		}
	}
}

func (a *answers) forgetFailures() {
	for i, e := range a.evaluations {
		a.known[i] = a.known[i] && e.Failure == ""
	}
}

func (a *answers) add(fresh []artifact.Result) {
	for _, r := range fresh {
		if a.hold != nil {
			r.Predictions = a.hold(r.Predictions)
		}
		a.evaluations[r.Index], a.known[r.Index] = r.Evaluation, true
	}
}
