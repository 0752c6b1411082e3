//go:build !race

package emulated_test

import (
	"math"
	"testing"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/internal/emulator/emulate"
	"github.com/knothe-maps/knothe/pkg/internal/run/engine"
	"github.com/knothe-maps/knothe/pkg/internal/run/enginetest"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/adaptive"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/emulated"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/explore"
)

func run(t *testing.T, p enginetest.Problem, s emulated.Strategy) engine.Outcome {
	t.Helper()
	return enginetest.Run(t, p.Config(t, 1000, strategy.Named("explore", explore.Strategy{}), strategy.Named("emulated", s)))
}

func TestAnEmulatorOfEitherKindLeadsToTheClosedForm(t *testing.T) {
	c := enginetest.Conjugate{Dim: 3, Noise: 0.01}
	for _, o := range []engine.Outcome{
		run(t, c.Predicting(), emulated.Strategy{Trainer: emulate.Predictions, Trust: emulated.Leading{}}),
		enginetest.Run(t, c.Plain().Config(t, 1000, strategy.Named("explore", explore.Strategy{}), strategy.Named("adaptive", adaptive.Strategy{}).HelpedBy(
			strategy.Named("emulated", emulated.Strategy{Trainer: emulate.LogLikelihood, Trust: emulated.Occasional{}})))),
	} {
		if c.Expect(t, o); len(o.Points) > 1800 {
			t.Errorf("%d evaluations", len(o.Points))
		}
	}
}

func TestAWrongEmulatorCostsRunsButBiasesNothing(t *testing.T) {
	// The emulator sees predictions that are off by one standard deviation.
	c := enginetest.Conjugate{Dim: 2, Noise: 0.1}
	p := c.Predicting()
	p.Model = func(x []float64) artifact.Evaluation {
		return artifact.Evaluation{LogLikelihood: c.LogLikelihood(x), Predictions: []float64{x[0] + 0.1, x[1]}}
	}
	o := run(t, p, emulated.Strategy{Trainer: emulate.Predictions, Trust: emulated.Leading{}})
	if c.Expect(t, o); o.Sample.Efficiency > math.Exp(-0.5) {
		t.Errorf("the efficiency is %g, so the emulator was not misled", o.Sample.Efficiency)
	}
}
