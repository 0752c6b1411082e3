package explore_test

import (
	"math"
	"testing"

	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/normal"
	"github.com/knothe-maps/knothe/pkg/internal/run/enginetest"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/explore"
)

func TestItDrawsUntilSomePointsArePossible(t *testing.T) {
	const edge = 2.7
	p := enginetest.Plain(2, target.Tempering{}, func(x []float64) float64 { return math.Log(max(0, math.Copysign(1, x[0]-edge))) })
	o := enginetest.Run(t, p.Config(t, 500, strategy.Named("explore", explore.Strategy{Possible: 10})))
	// Sobol points are so even that each tail gets its share to within one.
	possible := float64(list.Count(o.Points, history.Point.IsPossible))
	if want := normal.Survival(edge) * float64(len(o.Points)); possible < 10 || possible > 25 || math.Abs(possible-want) > 1.5 {
		t.Errorf("%g of %d points are possible, want about %g", possible, len(o.Points), want)
	}
}
