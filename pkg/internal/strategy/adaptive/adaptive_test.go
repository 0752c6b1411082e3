//go:build !race

package adaptive_test

import (
	"testing"

	"github.com/knothe-maps/knothe/pkg/internal/run/enginetest"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/adaptive"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/explore"
)

func TestItTempersToTheClosedForm(t *testing.T) {
	c := enginetest.Conjugate{Dim: 3, Noise: 0.01}
	o := enginetest.Run(t, c.Plain().Config(t, 1000, strategy.Named("explore", explore.Strategy{}), strategy.Named("adaptive", adaptive.Strategy{})))
	if c.Expect(t, o); len(o.InPhase("temper")) < 3 || len(o.Points) > 6000 {
		t.Errorf("%d evaluations, with %d rounds of tempering", len(o.Points), len(o.InPhase("temper")))
	}
}
