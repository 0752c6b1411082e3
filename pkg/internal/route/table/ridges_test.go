package table

import (
	"testing"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/dist"
	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/result/check"
	"github.com/knothe-maps/knothe/pkg/internal/result/estimate"
	"github.com/knothe-maps/knothe/pkg/internal/run/enginetest"
)

func TestALostRidgeCallsForASearch(t *testing.T) {
	prior, err := dist.NewPrior(dist.Vector("k", 2, dist.Uniform(0, 1)))
	if err != nil {
		t.Fatal(err)
	}
	// The data say nothing, so a map that is too narrow leaves the weights a heavy tail.
	p := enginetest.Plain(2, target.Tempering{}, func([]float64) float64 { return 0 })
	p.Prior, p.Observe = prior, func(_, _ []float64) float64 { return 0 }
	p.Model = func(x []float64) artifact.Evaluation { return artifact.Evaluation{Predictions: x} }
	for width, isFaulted := range map[float64]bool{1.1: false, 0.4: true} {
		h := p.History(enginetest.Round{Map: enginetest.Normal(2, 0, width), Size: 20000})
		f := SearchedForFits.Judge(check.Run{History: h, Sample: estimate.Gather(h, 100), Wanted: check.Goal{ESS: 100, MaxEvaluations: 1 << 20}})
		if (f != nil) != isFaulted || isFaulted && f.Status != check.Unreliable {
			t.Errorf("a map of width %g got the finding %+v", width, f)
		}
	}
}
