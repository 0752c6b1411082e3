package target_test

import (
	"math"
	"testing"

	"github.com/knothe-maps/knothe/pkg/internal/model/target"
)

func TestBridgesRiseAsFarAsIsAcceptable(t *testing.T) {
	margins := []float64{-5, -1, -3, -0.5, 2}
	if got := (target.LevelSets{}).Highest(-4, margins, func(level float64) bool { return level < -0.7 }); got != -1 {
		t.Errorf("the level is %g, want the margin -1", got)
	}
	if got := (target.Tempering{}).Highest(0, nil, func(beta float64) bool { return beta < 1e-9 }); math.Abs(got/1e-9-0.99) > 0.01 {
		t.Errorf("β is %g, want just under 1e-9", got)
	}
}

func TestAnObservationModelThatBreaksMeansImpossible(t *testing.T) {
	observing := target.Target{Observe: func(_, predictions []float64) float64 { return math.Log(predictions[0]) }}
	for _, predictions := range [][]float64{nil, {-1}, {math.Inf(1)}} {
		if got := observing.LogLikelihood(nil, predictions); !math.IsInf(got, -1) {
			t.Errorf("%v: got %g", predictions, got)
		}
	}
}
