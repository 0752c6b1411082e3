package smc_test

import (
	"context"
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/run/enginetest"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/internal/sample/smc"
	"github.com/knothe-maps/knothe/pkg/internal/transport/mapfit"
	"github.com/knothe-maps/knothe/pkg/layer"
)

var conjugate = enginetest.Conjugate{Dim: 3, Noise: 0.05}

func evaluate(normal [][]float64) []smc.Particle {
	return list.Map(normal, func(z []float64) smc.Particle {
		return smc.Particle{Z: z, LogStart: proposal.LogReference(z), LogEnd: proposal.LogReference(z) + conjugate.LogLikelihood(z)}
	})
}

func expectPosterior(t *testing.T, points [][]float64) {
	t.Helper()
	mean, sd := stat.MeanStdDev(list.Map(points, func(z []float64) float64 { return z[0] }), nil)
	if math.Abs(mean-conjugate.Mean()) > 0.1*conjugate.SD() || math.Abs(sd/conjugate.SD()-1) > 0.07 {
		t.Errorf("got %g ± %g, want %g ± %g", mean, sd, conjugate.Mean(), conjugate.SD())
	}
}

func TestTheLastMapIsThePosterior(t *testing.T) {
	rng, maps := rand.New(rand.NewPCG(1, 1)), mapfit.Client{Fitter: enginetest.Fitter}
	s := smc.Sampler{Progress: smc.Progress{Step: 0.5}, Map: proposal.Identity(3), Particles: evaluate(proposal.Prior(3).Sample(1500, rng))}
	s.Settings = smc.Settings{Size: 1500, Kept: 0.5, LeastMoves: 2, Widen: proposal.Defensive, Settles: true,
		Fit: func(ctx context.Context, sample mapfit.Sample, _ bool) (*layer.Mixture, error) {
			sample.Rough = true
			return maps.Fit(ctx, sample, rng, mapfit.Single)
		}}
	for {
		places, err := s.Next(t.Context(), rng)
		if err != nil {
			t.Fatal(err)
		} else if places == nil {
			break
		}
		s.Tell(evaluate(places), rng)
	}
	expectPosterior(t, s.Map.Sample(10000, rng))
}

func TestChainsKeepTheirTargetUnderAWrongMap(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	wrong := enginetest.Normal(3, conjugate.Mean()+conjugate.SD(), 1.6*conjugate.SD())
	s := smc.Sampler{T: 1, Progress: smc.Progress{Step: 0.5}, Map: wrong, Particles: evaluate(wrong.Sample(1000, rng))}
	s.Settings = smc.Settings{LeastMoves: 8, Widen: proposal.Searching}
	expectPosterior(t, s.Chains(4, evaluate, rng).Points.AllRows())
}
