//go:build !race

package search_test

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/route"
	"github.com/knothe-maps/knothe/pkg/internal/route/stage"
	"github.com/knothe-maps/knothe/pkg/internal/route/table"
	"github.com/knothe-maps/knothe/pkg/internal/run/enginetest"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/explore"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/search"
)

func TestItFindsTheModeThatTheMapLacks(t *testing.T) {
	c := enginetest.Conjugate{Dim: 4, Noise: 0.05}
	for modes, logLikelihood := range map[float64]func(x []float64) float64{
		1: c.LogLikelihood,
		2: func(x []float64) float64 {
			return max(c.LogLikelihood(x), c.LogLikelihood(floats.ScaleTo(make([]float64, 4), -1, x)))
		},
	} {
		config := enginetest.Plain(4, target.Tempering{}, logLikelihood).Config(t, 1000, strategy.Named("unused", explore.Strategy{}))
		config.Route, config.Checks = table.Posterior(4, false, nil), append(config.Checks, table.SearchedForModes)
		config.Route.Stages[stage.Tempering] = route.Stage{Entry: strategy.Named("final", enginetest.Fixed{Map: c.Posterior(1)})}
		delete(config.Route.Stages, stage.Covering)
		o := enginetest.Run(t, config)
		enginetest.ExpectEvidence(t, o, c.LogEvidence()+math.Log(modes))
		if spent := len(history.PointsOf(o.InPhase(search.Name))); spent > 800 {
			t.Errorf("%g modes: the search took %d evaluations", modes, spent)
		}
	}
}
