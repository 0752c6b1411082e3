//go:build !race

package infer_test

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/infer"
)

func TestAGuessLeavesThePosteriorAsItIs(t *testing.T) {
	// Under a standard normal prior, a² = 1 has two roots. The second datum gives the negative one a share of 1/(1 + e²).
	problem := infer.Problem{
		Prior:   normalPrior(2, 1),
		Predict: func(x []float64) ([]float64, error) { return []float64{x[0] * x[0], x[0], x[1]}, nil },
		Observe: func(_, p []float64) float64 {
			misses := []float64{(p[0] - 1) / 0.05, p[1] - 1, p[2] / 0.3}
			return -floats.Dot(misses, misses) / 2
		},
	}
	for name, guess := range map[string][]float64{"minor mode": {-1, 0}, "far off": {math.NaN(), 40}} {
		result := must(infer.Posterior(t.Context(), problem, infer.Options{Seed: 1, ESS: 600, Guess: guess}))
		share := result.Summarize(func(x []float64) float64 { return (1 - math.Copysign(1, x[0])) / 2 }).Mean
		if want := 1 / (1 + math.Exp(2)); result.Status != infer.Converged || math.Abs(share-want) > 0.04 || !usedPhase(result, "guess") {
			t.Errorf("%s: the run is %s, and gives the minor mode %.3f, want %.3f", name, result.Status, share, want)
		}
	}
}

func TestAGuessShowsAModeThatNoDrawComesNear(t *testing.T) {
	// The needle holds about half of the mass.
	const width = 1e-3
	problem := infer.Problem{Prior: normalPrior(2, 1), LogLikelihood: func(x []float64) (float64, error) {
		radius := math.Hypot(x[0]-1, x[1]-1) / width
		return math.Log(1 + math.Exp(1-radius*radius/2)/(width*width)), nil
	}}
	result := must(infer.Posterior(t.Context(), problem, infer.Options{Seed: 1, ESS: 600, Guess: []float64{1.001, 0.999}}))
	if math.Abs(result.LogEvidence-math.Ln2) > 0.1 {
		t.Errorf("the log evidence is %.3f, want log 2", result.LogEvidence)
	}
}
