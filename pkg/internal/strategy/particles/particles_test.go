//go:build !race

package particles_test

import (
	"testing"

	"github.com/knothe-maps/knothe/pkg/internal/run/enginetest"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/explore"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/particles"
)

func TestChainsOnTheModelReachTheClosedForm(t *testing.T) {
	c := enginetest.Conjugate{Dim: 3, Noise: 0.1}
	o := enginetest.Run(t, c.Plain().Config(t, 200, strategy.Named("explore", explore.Strategy{}), strategy.Named("particles", particles.Strategy{})))
	if c.Expect(t, o); o.MovedRounds() == 0 || o.Sample.Efficiency < 0.7 {
		t.Errorf("%d rounds of moves, and an efficiency of %g", o.MovedRounds(), o.Sample.Efficiency)
	}
}
