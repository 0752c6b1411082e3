//go:build !race

package event_test

import (
	"math"
	"testing"

	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/normal"
	"github.com/knothe-maps/knothe/pkg/internal/run/enginetest"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/event"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/explore"
)

func TestLevelsRiseToANormalTail(t *testing.T) {
	p := enginetest.Plain(4, target.LevelSets{}, func(x []float64) float64 { return (x[0]+x[3])/math.Sqrt2 - 4.5 })
	o := enginetest.Run(t, p.Config(t, 500, strategy.Named("explore", explore.Strategy{First: event.Batch(4)}), strategy.Named("event", event.Strategy{})))
	if enginetest.ExpectEvidence(t, o, math.Log(normal.Survival(4.5))); len(o.Points) > 7000 {
		t.Errorf("%d evaluations", len(o.Points))
	}
}
