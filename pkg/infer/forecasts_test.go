package infer_test

import (
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/knothe-maps/knothe/pkg/dist"
	"github.com/knothe-maps/knothe/pkg/infer"
)

func TestForecastsChangeNothingInTheRun(t *testing.T) {
	c, options := conjugate{dim: 2, noise: 0.2}, infer.Options{Seed: 1, Accuracy: 0.1}
	forecasting := infer.Problem{
		Prior: normalPrior(c.dim, 3),
		Predict: func(x []float64) ([]float64, error) {
			return append([]float64{math.Exp(5 * x[0]), x[0], x[1]}, slices.Repeat([]float64{math.Sqrt(x[0] - 1)}, 100)...), nil
		},
		Observe: func(x, predictions []float64) float64 { return c.observe(x, predictions[1:3]) },
		Used:    func(int) []int { return []int{1, 2} },
	}
	with, without := must(infer.Posterior(t.Context(), forecasting, options)), must(infer.Posterior(t.Context(), c.predicting(), options))
	if len(with.Points) != len(without.Points) || !slices.EqualFunc(with.Draws, without.Draws, slices.Equal) {
		t.Errorf("the forecasts made another run, of %d evaluations beside %d", len(with.Points), len(without.Points))
	}
	predictions, isEmulated := with.EmulatedPredictions([]int{0})
	if !isEmulated || math.Abs(math.Log(predictions[0][0])-5*with.Draws[0][0]) > 0.01 || !math.IsNaN(predictions[0][3]) {
		t.Errorf("at %v the emulator gives %v", with.Draws[0], predictions[0][:4])
	}
}

func TestOnlyAPriorThatIsCutOffHasABoundToLieAgainst(t *testing.T) {
	skewed := func(x []float64) float64 { return dist.LogNormal(0, 1).LogProb(x[0]) }
	falling := func(x []float64) float64 { return -20 * x[0] }
	for name, c := range map[string]struct {
		prior         dist.Distribution
		logLikelihood func([]float64) float64
		isPressed     bool
	}{
		"a lognormal prior":        {dist.LogNormal(2, 2), falling, false},
		"a posterior that thins":   {dist.Uniform(0, 100), skewed, false},
		"a posterior that piles":   {dist.Uniform(0, 100), falling, true},
		"a bound that is not zero": {dist.LogUniform(0.2, 100), falling, true},
	} {
		result := must(infer.Posterior(t.Context(), plain(must(dist.NewPrior(dist.Scalar("k", c.prior))), c.logLikelihood), infer.Options{Seed: 1}))
		if strings.Contains(strings.Join(result.Warnings, ""), "against a bound") != c.isPressed {
			t.Errorf("%s has the warnings %q", name, result.Warnings)
		}
	}
}
