//go:build !race

package infer_test

import (
	"errors"
	"math"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/knothe-maps/knothe/pkg/dist"
	"github.com/knothe-maps/knothe/pkg/infer"
)

func TestEventProbabilities(t *testing.T) {
	tail := distuv.UnitNormal.Survival
	for name, c := range map[string]struct {
		margin func(x []float64) float64
		want   float64
		most   int
	}{
		"rare":        {func(x []float64) float64 { return x[0] - 4.5 }, tail(4.5), 8000},
		"two regions": {func(x []float64) float64 { return math.Abs(x[0]) - 4 }, 2 * tail(4), 8000},
		"steep":       {func(x []float64) float64 { return math.Exp(5*x[0]) - math.Exp(20) }, tail(4), 8000},
		"in steps":    {func(x []float64) float64 { return math.Floor(x[0]) - 3.5 }, tail(4), 10000},
		"likely":      {func(x []float64) float64 { return x[0] + 0.5 }, tail(-0.5), 2000},
		"certain":     {func([]float64) float64 { return 1 }, 1, 2000},
	} {
		t.Run(name, func(t *testing.T) {
			result := must(infer.Event(t.Context(), plain(normalPrior(3, 1), c.margin), infer.Options{Seed: 1}))
			miss := result.LogEvidence - math.Log(c.want)
			if result.Status != infer.Converged || math.Abs(miss) > 4*result.LogEvidenceSE+1e-12 || result.LogEvidence > 0 || len(result.Points) > c.most {
				t.Errorf("%s: off by %g ± %g after %d evaluations; %q", result.Status, miss, result.LogEvidenceSE, len(result.Points), result.Warnings)
			}
			for _, x := range result.Draws {
				if c.margin(x) <= 0 {
					t.Fatalf("the draw %v is not in the event", x)
				}
			}
		})
	}
}

func TestAnImpossibleEventEndsSoonWithTheClosestMargin(t *testing.T) {
	box := must(dist.NewPrior(dist.Vector("x", 2, dist.Uniform(0, 1))))
	for name, margin := range map[string]func(x []float64) float64{
		"beyond a bound": func(x []float64) float64 { return x[0] + x[1] - 2.5 },
		"above a summit": func(x []float64) float64 { return -0.5 - (x[0]-0.3)*(x[0]-0.3) - (x[1]-0.6)*(x[1]-0.6) },
		"flat":           func([]float64) float64 { return -0.5 },
	} {
		_, err := infer.Event(t.Context(), plain(box, margin), infer.Options{Seed: 1})
		var none *infer.NoEventError
		if !errors.As(err, &none) || math.Abs(none.Margin+0.5) > 0.01 || none.Margin != margin(none.Closest) || none.Evaluations > 10000 {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestACapBeforeTheFirstHitIsASpentBudget(t *testing.T) {
	problem := plain(normalPrior(1, 1), func(x []float64) float64 { return x[0] - 6 })
	result := must(infer.Event(t.Context(), problem, infer.Options{Seed: 1, MaxEvaluations: 100}))
	wantWarning(t, result, infer.Budget, "closest fell short")
	if len(result.Draws) > 0 || !math.IsNaN(result.LogEvidence) {
		t.Errorf("%d draws, log probability %g", len(result.Draws), result.LogEvidence)
	}
}
