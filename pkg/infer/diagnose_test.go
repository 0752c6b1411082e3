//go:build !race

package infer_test

import (
	"errors"
	"math"
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/knothe-maps/knothe/pkg/dist"
	"github.com/knothe-maps/knothe/pkg/infer"
)

func TestFailuresAreJudgedByTheMassThatTheyHide(t *testing.T) {
	c := conjugate{dim: 2, noise: 0.1}
	for name, test := range map[string]struct {
		fails func(x []float64) bool
		want  infer.Status
	}{
		"half the prior, 3.5 sd away": {func(x []float64) bool { return x[0] < 0.65 }, infer.Converged},
		"a tail of 7%":                {func(x []float64) bool { return x[0] < 0.85 }, infer.Unreliable},
		"a stripe of 4%":              {func(x []float64) bool { return math.Abs(x[1]-1) < 0.005 }, infer.Unreliable},
		"one point in 500":            {func(x []float64) bool { return scramble(x) < 0.002 }, infer.Converged},
		"one point in 20":             {func(x []float64) bool { return scramble(x) < 0.05 }, infer.Unreliable},
	} {
		t.Run(name, func(t *testing.T) {
			problem := c.predicting()
			problem.Predict = func(x []float64) ([]float64, error) {
				if test.fails(x) {
					return nil, errors.New("the mesh broke")
				}
				return x, nil
			}
			result := must(infer.Posterior(t.Context(), problem, infer.Options{Seed: 1, ESS: 1000}))
			if test.want == infer.Converged {
				c.check(t, result)
				return
			}
			wantWarning(t, result, infer.Unreliable, "the mesh broke")
			if result = must(infer.Posterior(t.Context(), problem, infer.Options{Seed: 1, ESS: 300, RejectFailures: true})); result.Status != infer.Converged {
				t.Errorf("with failures rejected, got %s: %q", result.Status, result.Warnings)
			}
		})
	}
}

func TestANoisyLikelihoodIsNamed(t *testing.T) {
	for _, noise := range []float64{0.4, 30} {
		var lock sync.Mutex
		c, rng := conjugate{dim: 2, noise: 0.3}, rand.New(rand.NewPCG(1, 1))
		problem := plain(normalPrior(2, 3), func(x []float64) float64 {
			lock.Lock()
			defer lock.Unlock()
			return c.observe(x, x) + noise*rng.NormFloat64()
		})
		options := infer.Options{Seed: 1, ESS: 500}
		options.Slots = 1
		result := must(infer.Posterior(t.Context(), problem, options))
		wantWarning(t, result, infer.Unreliable, "not repeatable")
		if len(result.Points) > 15000 {
			t.Errorf("noise %g: the run spent %d evaluations", noise, len(result.Points))
		}
	}
}

func TestOnlyAPosteriorPushedToABoundIsRemarkedOn(t *testing.T) {
	prior := must(dist.NewPrior(dist.Scalar("pushed", dist.Uniform(0, 1)), dist.Scalar("free", dist.Exponential(1))))
	result := must(infer.Posterior(t.Context(), plain(prior, func(x []float64) float64 { return 30 * x[0] }), infer.Options{Seed: 1, ESS: 500}))
	wantWarning(t, result, infer.Converged, "bound of the prior: pushed at 1. ")
}

func TestAScheduleThatCannotWorkStopsAndSaysSo(t *testing.T) {
	options := infer.Options{Seed: 1, Schedule: []float64{1}, Degree: 1, SamplesPerLayer: 200}
	result := must(infer.Posterior(t.Context(), conjugate{dim: 3, noise: 0.05}.plain(), options))
	wantWarning(t, result, infer.Unreliable, "lower temperatures")
}

func TestTheCapIsKept(t *testing.T) {
	c := conjugate{dim: 2, noise: 0.05}
	for _, problem := range []infer.Problem{c.plain(), c.predicting()} {
		for _, most := range []int{1, 2, 7, 50, 333} {
			counted, calls := counting(problem)
			result := must(infer.Posterior(t.Context(), counted, infer.Options{Seed: 1, MaxEvaluations: most}))
			wantWarning(t, result, infer.Budget, "higher max_evaluations")
			if int(calls.Load()) != most || len(result.Draws) == 0 {
				t.Errorf("a cap of %d gave %d evaluations and %d draws", most, calls.Load(), len(result.Draws))
			}
		}
	}
}
