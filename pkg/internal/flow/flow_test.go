package flow

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/weights"
	"github.com/knothe-maps/knothe/pkg/layer"
)

// shape is the reference bent by a function that returns its log-determinant.
type shape func(z []float64, rng *rand.Rand) (logDet float64)

func (s shape) draw(n, dim int, rng *rand.Rand) (points [][]float64, logDensity []float64) {
	points = mapOf(dim).Sample(n, rng)
	for _, z := range points {
		before := LogReference(z)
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
		strategy Strategy
		shape    shape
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
		fitted := must(Fit(NewSample(points, logDensity, logDensity, 1), c.strategy, rng))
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
	sample.Start = Identity(5)
	before := wavy.divergence(sample.Start, rng)
	polished := must(Polish(sample, Family{Rank: 2, Degree: 4, Alpha: 1, Most: 3}))
	if after := wavy.divergence(polished.Mixture, rng); after > before/5 {
		t.Errorf("lazy layers took the divergence from %g to %g only", before, after)
	}
}

func mixedProposal() Proposal {
	widths := append(Stretches(2, 0.4, 2.5), Width{Share: 0.6, Scale: 1.2})
	return Widened(Identity(2), 1, widths...).With(0.3, Proposal{Ball([]float64{1, -1}, 0.5, 1, widths...)})
}

func TestProposalDrawsHaveTheStatedDensity(t *testing.T) {
	p := mixedProposal()
	points := p.Sample(40000, rand.New(rand.NewPCG(1, 1)))
	logWeights := p.LogProb(points)
	for i, z := range points {
		logWeights[i] = LogReference(z) - logWeights[i]
	}
	if logMass := weights.LogMean(logWeights); math.Abs(logMass) > 0.01 {
		t.Errorf("the reference's mass comes out as %g", math.Exp(logMass))
	}
}

func TestMovesKeepTheirTarget(t *testing.T) {
	const n = 5000
	p, rng := mixedProposal(), rand.New(rand.NewPCG(1, 1))
	start := mapOf(2).Sample(n, rng)
	chains := append([][]float64(nil), start...)
	for range 12 {
		moved, before := p.Move(chains, 0.5, rng)
		after := p.LogProb(moved)
		for i := range after {
			before[i], after[i] = LogReference(chains[i])-before[i], LogReference(moved[i])-after[i]
		}
		accepted, _ := Accept(before, after, rng)
		for i, ok := range accepted {
			if ok {
				chains[i] = moved[i]
			}
		}
	}
	var mean, square, memory float64
	for i, z := range chains {
		mean, square, memory = mean+z[0]/n, square+z[0]*z[0]/n, memory+z[0]*start[i][0]/n
	}
	if math.Abs(mean) > 0.05 || math.Abs(square-1) > 0.07 || memory > 0.2 {
		t.Errorf("mean %g, mean square %g, correlation with the start %g", mean, square, memory)
	}
}

func TestClimbFindsANarrowModeAndItsMass(t *testing.T) {
	logTarget := func(points [][]float64) (values []float64) {
		for _, z := range points {
			values = append(values, LogReference([]float64{(z[0] - 3) / 0.1, (z[1] + z[0]) / 1e-3}))
		}
		return values
	}
	summit, ok := Climb([]float64{0, 1}, 0.3, logTarget, func([]float64) bool { return false }, rand.New(rand.NewPCG(1, 1)))
	if !ok || floats.Distance(summit.Centre, []float64{3, -3}, 2) > 0.1 || math.Abs(summit.LogMass-math.Log(1e-4)) > 0.5 {
		t.Errorf("got %+v", summit)
	}
}
