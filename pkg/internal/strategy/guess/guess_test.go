package guess

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/run/engine"
	"github.com/knothe-maps/knothe/pkg/internal/run/enginetest"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/adaptive"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/explore"
)

func TestAGuessIsRunOnceAndHasNoWeight(t *testing.T) {
	c := enginetest.Conjugate{Dim: 3, Noise: 0.7}
	config := func(point ...float64) engine.Config {
		return c.Plain().Config(t, 300, strategy.Named("explore", explore.Strategy{}),
			strategy.Named(Name, Strategy{Point: point}), strategy.Named("adaptive", adaptive.Strategy{}))
	}
	o := enginetest.Run(t, config(-2.5, math.NaN(), 1e9))
	c.Expect(t, o)
	rounds := o.InPhase(Name)
	if len(rounds) != 1 || rounds[0].Points[0].IsDraw() || !floats.EqualApprox(rounds[0].Points[0].X, []float64{-2.5, 0, 6}, 1e-9) {
		t.Errorf("the guess had the rounds %+v", rounds)
	}
	if _, err := engine.Run(t.Context(), config(1, 2)); err == nil {
		t.Error("a guess of the wrong length was accepted")
	}
}
