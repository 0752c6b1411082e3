package check_test

import (
	"math"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/normal"
	"github.com/knothe-maps/knothe/pkg/internal/result/check"
	"github.com/knothe-maps/knothe/pkg/internal/result/estimate"
	"github.com/knothe-maps/knothe/pkg/internal/run/enginetest"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
)

var (
	conjugate = enginetest.Conjugate{Dim: 2, Noise: 0.3}
	sound     = enginetest.Round{Map: conjugate.Posterior(1.2), Size: 2500}
	explored  = enginetest.Round{Phase: history.Explore, Map: proposal.Identity(2), Size: 2000}
	all       = []check.Check{
		check.SampleSize, check.Progress("advice"), check.Support, check.Reached, check.Repeatability, check.Failures,
		check.HeavyTail, check.Spread, check.MissedMass, check.Bounds, check.Mixing,
	}
)

func ended(p enginetest.Problem, rounds ...enginetest.Round) check.Run {
	h := p.History(rounds...)
	return check.Run{History: h, Wanted: check.Goal{ESS: 2000, MaxEvaluations: math.MaxInt}, Sample: estimate.Gather(h, 2000), IsEnding: true}
}

func failingWhere(fails func(x []float64) bool) enginetest.Problem {
	p := conjugate.Plain()
	works := p.Model
	p.Model = func(x []float64) artifact.Evaluation {
		if fails(x) {
			return artifact.Evaluation{LogLikelihood: math.Inf(-1), Failure: "the mesh broke"}
		}
		return works(x)
	}
	return p
}

func TestEquationsWithNoSolutionHideNothing(t *testing.T) {
	r := ended(failingWhere(func(x []float64) bool { return x[0] < 0.5 }), explored, sound)
	for _, round := range r.Rounds {
		for i, p := range round.Points {
			if p.Failure != "" {
				round.Points[i].Failure = "y is 1e+16 and grows without bound"
			}
		}
	}
	if f := check.Failures.Judge(r); f != nil {
		t.Errorf("got %+v", f)
	}
}

func TestOneSpoiltSampleDoesNotEndARunWhoseRoundsWereUseful(t *testing.T) {
	for efficiency, ends := range map[float64]bool{0.002: true, 0.06: false} {
		r := ended(conjugate.Plain(), sound, sound)
		r.IsEnding, r.Sample.Spent, r.Sample.ESS = false, 50_000, 20
		r.Rounds[0].Efficiency, r.Rounds[1].Efficiency = efficiency, 0.001
		if f := check.Progress("").Judge(r); (f != nil) != ends {
			t.Errorf("after a round of efficiency %g: got %+v", efficiency, f)
		}
	}
}

func TestASoundRunPassesEveryCheck(t *testing.T) {
	for name, p := range map[string]enginetest.Problem{"plain": conjugate.Plain(), "failing far away": failingWhere(func(x []float64) bool { return x[0] < -0.5 })} {
		if v, err := check.Judge(t.Context(), all, ended(p, explored, sound)); err != nil || v.Status != check.Converged || len(v.Warnings) > 0 {
			t.Errorf("%s: %+v, %v", name, v, err)
		}
	}
}

type unitInterval struct{ enginetest.Prior }

func (unitInterval) FromNormal(x, z []float64) {
	for k, v := range z {
		x[k] = 1 - normal.Survival(v)
	}
}

func TestEachCheckFindsItsPlantedFault(t *testing.T) {
	plain := conjugate.Plain()
	changed := func(r check.Run, change func(*check.Run)) check.Run {
		change(&r)
		return r
	}
	mirrored := enginetest.Plain(2, target.Tempering{}, func(x []float64) float64 {
		return floats.LogSumExp([]float64{conjugate.LogLikelihood(x), conjugate.LogLikelihood([]float64{-x[0], -x[1]})})
	})
	// Under the prior as proposal, the weights are the likelihood: a Pareto tail with k = 1, or high in a rare tail.
	pareto := enginetest.Plain(1, target.Tempering{}, func(x []float64) float64 { return math.Log1p(0.01 / normal.Survival(x[0])) })
	longTailed := enginetest.Plain(1, target.Tempering{}, func(x []float64) float64 { return math.Log1p(60 * max(0, math.Copysign(1, x[0]-3.2))) })
	fromPrior := enginetest.Round{Map: proposal.Identity(1), Size: 4000}
	pushed := enginetest.Plain(1, target.Tempering{}, func(x []float64) float64 { return 30 * x[0] })
	pushed.Prior = unitInterval{1}
	nowhere := func(bridge target.Bridge, value float64) check.Run {
		return ended(enginetest.Plain(2, bridge, func([]float64) float64 { return value }), explored)
	}
	emulated := func(memory float64, rounds ...enginetest.Round) check.Run {
		return changed(ended(plain, rounds...), func(r *check.Run) {
			r.IsEnding = false
			for _, past := range r.Rounds {
				past.Origin, past.Screen = history.Emulated, &history.Screen{Memory: memory}
			}
		})
	}
	blurred := enginetest.Round{Map: conjugate.Posterior(8), Size: 4500}
	for _, test := range []struct {
		check  check.Check
		run    check.Run
		status check.Status
		words  string
	}{
		{check.SampleSize, changed(ended(plain, enginetest.Round{Map: sound.Map, Size: 500}), func(r *check.Run) { r.Wanted.MaxEvaluations = 500 }), check.Budget, "cap of 500"},
		{check.Progress("Try this."), changed(ended(plain, enginetest.Round{Map: conjugate.Posterior(50), Size: 50000}), func(r *check.Run) { r.IsEnding = false }), check.Unreliable, "Try this."},
		{check.Progress("Try this."), emulated(0, blurred, blurred), check.Unreliable, "no longer getting closer"},
		{check.Mixing, emulated(0.5, sound), check.Unreliable, "did not forget"},
		{check.Support, nowhere(target.Tempering{}, math.Inf(-1)), check.Converged, "data are impossible"},
		{check.Reached, nowhere(target.LevelSets{}, -3), check.Converged, "fell short by 3"},
		{check.Repeatability, changed(ended(plain, sound), func(r *check.Run) { r.Noise = 0.4 }), check.Unreliable, "not repeatable"},
		{check.Failures, ended(failingWhere(func(x []float64) bool { return x[0] < 0.5 }), explored, sound), check.Unreliable, "the mesh broke"},
		{check.HeavyTail, ended(pareto, fromPrior), check.Unreliable, "heavy tail"},
		{check.Spread, ended(longTailed, fromPrior), check.Converged, "spread of x1"},
		{check.MissedMass, ended(mirrored, explored, sound), check.Unreliable, "x1 = -"},
		{check.Bounds, ended(pushed, enginetest.Round{Map: enginetest.Normal(1, 2, 0.8), Size: 2000}), check.Converged, "x1 at 1."},
	} {
		f := test.check.Judge(test.run)
		if f != nil && f.Err != nil {
			f.Warning = f.Err.Error()
		}
		if f == nil || f.Status != test.status || !strings.Contains(f.Warning, test.words) {
			t.Errorf("%s: got %+v, want status %d and %q", test.check.Name, f, test.status, test.words)
		}
	}
}
