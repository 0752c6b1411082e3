package multistart

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/optimise/modes"
	"github.com/knothe-maps/knothe/pkg/internal/result/check"
	"github.com/knothe-maps/knothe/pkg/internal/result/estimate"
	"github.com/knothe-maps/knothe/pkg/internal/route"
	"github.com/knothe-maps/knothe/pkg/internal/route/stage"
	"github.com/knothe-maps/knothe/pkg/internal/run/enginetest"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/explore"
	"github.com/knothe-maps/knothe/pkg/layer"
)

func TestTheLaplaceDrawsOfALinearModelGiveItsEvidence(t *testing.T) {
	c := enginetest.Conjugate{Dim: 3, Noise: 1e-4}
	o := enginetest.Run(t, c.Predicting().Config(t, 150, strategy.Named("explore", explore.Strategy{First: 16}), strategy.Named(Name, Strategy{Need: Full})))
	c.Expect(t, o)
	if len(o.Points) > 2000 {
		t.Errorf("climbs that all agree took %d evaluations", len(o.Points))
	}
}

// trap fits perfectly at (1, 1). Around (-1, 1) lies an optimum, about 200 lower.
func trap() enginetest.Problem {
	c := enginetest.Conjugate{Dim: 3, Noise: 0.01}
	p := c.Predicting()
	p.Prior, p.Dim = enginetest.Prior(2), 2
	p.Model = func(x []float64) artifact.Evaluation {
		predictions := []float64{x[0] * x[0], x[1], 1 + 0.1*(x[0]-1)}
		return artifact.Evaluation{LogLikelihood: c.LogLikelihood(predictions), Predictions: predictions}
	}
	return p
}

func TestAProbeTakesARunOutOfTheWrongOptimum(t *testing.T) {
	for name, start := range map[string]float64{"wrong": -1, "right": 1} {
		p := trap()
		m := modes.Mode{Centre: []float64{start, 1}, Axes: kernel.FromRows([][]float64{{0.005, 0}, {0, 0.01}})}
		fitted, err := m.Map()
		if err != nil {
			t.Fatal(err)
		}
		mixture, _ := layer.NewMixture(layer.Component{Weight: 1, Map: fitted})
		config := p.Config(t, 300, strategy.Named("fixed", enginetest.Fixed{Map: mixture}))
		config.Route.Stages["probe"] = route.Stage{Entry: strategy.Named(Name, Strategy{Need: Probe}), IsDetour: true}
		config.Route.Stages["full"] = route.Stage{Entry: strategy.Named(Name, Strategy{Need: Full}), IsDetour: true}
		config.Route.Rules = []route.Rule{
			{From: []stage.Name{"fixed"}, If: func(f route.Facts) bool { return !f.HasEnded("probe") }, To: "probe"},
			{From: []stage.Name{"probe"}, On: []stage.Cause{stage.GaveUp}, To: "full"},
			{From: []stage.Name{"probe", "full"}, On: route.AnyEnding, To: route.Back},
		}
		o := enginetest.Run(t, config)
		state, _ := strategy.StateOf[State](o.History, Name)
		if at := o.Sample.Points[0].X[0]; math.Abs(at-1) > 0.1 || state.IsDone != (name == "wrong") {
			t.Errorf("from the %s optimum the draws came to lie at %g, after the search %+v", name, at, state)
		}
	}
}

func TestDrawsFarBelowTheFitAreUnreliable(t *testing.T) {
	c := enginetest.Conjugate{Dim: 2, Noise: 0.01}
	for mean, isFaulted := range map[float64]bool{c.Mean(): false, 0.8: true} {
		h := c.Predicting().History(enginetest.Round{Map: enginetest.Normal(2, mean, c.SD()), Size: 200})
		h.States[Name] = fmt.Appendf(nil, `{"done": true, "heaviest": %g}`, c.LogLikelihood([]float64{1, 1}))
		f := BestFit.Judge(check.Run{History: h, Sample: estimate.Gather(h, 1), IsEnding: true})
		if (f != nil) != isFaulted || isFaulted && (f.Status != check.Unreliable || !strings.Contains(f.Warning, "below the best fit")) {
			t.Errorf("draws around %g got the finding %+v", mean, f)
		}
	}
}
