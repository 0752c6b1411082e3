//go:build !race

package schedule_test

import (
	"testing"

	"github.com/knothe-maps/knothe/pkg/internal/run/enginetest"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/schedule"
)

func TestEachTemperatureGivesOneLayer(t *testing.T) {
	c := enginetest.Conjugate{Dim: 2, Noise: 0.5}
	o := enginetest.Run(t, c.Plain().Config(t, 1000, strategy.Named("schedule", schedule.Strategy{Temperatures: []float64{0.2, 0.5, 1}, SamplesPerLayer: 600})))
	if c.Expect(t, o); o.Last().Map.LayerCount() != 3 || o.Sample.Efficiency < 0.9 {
		t.Errorf("%d layers, with an efficiency of %g", o.Last().Map.LayerCount(), o.Sample.Efficiency)
	}
}
