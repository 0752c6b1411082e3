package mapfit

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/layer"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// shape is the reference bent by a function that returns its log-determinant.
type shape func(z []float64, rng *rand.Rand) (logDet float64)

func (s shape) draw(n, dim int, rng *rand.Rand) (points [][]float64, logDensity []float64) {
	points = proposal.MapOf(dim).Sample(n, rng)
	for _, z := range points {
		before := proposal.LogReference(z)
		logDensity = append(logDensity, before-s(z, rng))
	}
	return points, logDensity
}

func (s shape) divergence(m *layer.Mixture, rng *rand.Rand) float64 {
	points, logDensity := s.draw(4000, m.Dim(), rng)
	return (floats.Sum(logDensity) - floats.Sum(must(m.LogProb(points)))) / float64(len(points))
}

func TestFitRecoversKnownShapes(t *testing.T) {
	for name, c := range map[string]struct {
		recipe Recipe
		shape  shape
	}{
		"a thin ridge in reverse order": {Single, func(z []float64, _ *rand.Rand) float64 { z[0] = z[2]*z[2] + 1e-4*z[0]; return math.Log(1e-4) }},
		"a funnel": {Single, func(z []float64, _ *rand.Rand) float64 {
			floats.Scale(math.Exp(z[0]), z[1:])
			return 2 * z[0]
		}},
		"four modes": {Split, func(z []float64, rng *rand.Rand) float64 {
			z[0], z[1] = z[0]+20*float64(rng.IntN(2)), z[1]+30*float64(rng.IntN(2))
			return math.Log(4)
		}},
	} {
		rng := rand.New(rand.NewPCG(1, 1))
		points, logDensity := c.shape.draw(1500, 3, rng)
		fitted := must(Fit(NewSample(points, logDensity, logDensity, 1), c.recipe, rng))
		if got := c.shape.divergence(fitted.Mixture, rng); math.Abs(got) > 0.06 {
			t.Errorf("%s: the divergence is %g", name, got)
		}
	}
}

func TestPolishRemovesWhatAGaussianCannot(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	wavy := shape(func(z []float64, _ *rand.Rand) float64 {
		z[3] = 0.7*z[3] + math.Abs(z[1]) - 0.8
		return math.Log(0.7)
	})
	points, logDensity := wavy.draw(3000, 5, rng)
	sample := NewSample(points, logDensity, logDensity, 8)
	sample.Start = proposal.Identity(5)
	before := wavy.divergence(sample.Start, rng)
	polished := must(Polish(sample, Family{Rank: 2, Degree: 4, Alpha: 1, Most: 3}))
	if after := wavy.divergence(polished.Mixture, rng); after > before/5 {
		t.Errorf("lazy layers took the divergence from %g to %g only", before, after)
	}
}
