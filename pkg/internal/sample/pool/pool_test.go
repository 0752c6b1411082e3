package pool_test

import (
	"math"
	"testing"

	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/run/enginetest"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/sample/pool"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
)

func TestAPoolWeighsAsOneSampleAndStepsAsFarAsItsWorth(t *testing.T) {
	c := enginetest.Conjugate{Dim: 2, Noise: 0.02}
	h := c.Plain().History(
		enginetest.Round{Phase: history.Explore, Map: proposal.Identity(2), Size: 2000},
		enginetest.Round{Phase: "temper", Map: enginetest.Normal(2, 0.8, 0.5), Size: 2000})
	p, step := pool.Of(h, nil), pool.UsualStep(1000)
	beta, isStall := p.Raise(0, step)
	if worth := p.ESS(history.Aim{Level: beta}, pool.HeavyClip); isStall || math.Abs(worth/350-1) > 0.1 {
		t.Errorf("at β = %g the pool is worth %g", beta, worth)
	}
	// A normal density to the power β is a multiple of one that is 1/√β times as wide.
	tempered := enginetest.Conjugate{Dim: 2, Noise: c.Noise / math.Sqrt(beta)}
	want := tempered.LogEvidence() + beta*c.LogLikelihood([]float64{1, 1}) - tempered.LogLikelihood([]float64{1, 1})
	if got := weights.LogMean(p.LogWeights(history.Aim{Level: beta})); math.Abs(got-want) > 0.15 {
		t.Errorf("the log mass at β is %g, want %g", got, want)
	}
}
