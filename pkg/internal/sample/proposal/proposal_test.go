package proposal

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/layer"
)

func mixedProposal() Proposal {
	widths := append(stretches(2, 0.4, 2.5), Width{Share: 0.6, Scale: 1.2})
	return Widened(Identity(2), 1, widths...).With(0.3, Proposal{Ball([]float64{1, -1}, 0.5, 1)})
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

func TestTailsCostLittleAndBoundTheDensity(t *testing.T) {
	narrow := must(layer.NewMixture(layer.Component{Weight: 1, Map: Ball([]float64{1, 1, 1}, 0.01, 1).Map}))
	tailed := WithTails(narrow)
	points := [][]float64{{1, 1, 1}, {1.06, 1, 1}, {-3, 2, 0}}
	before, after := must(narrow.LogProb(points)), must(tailed.LogProb(points))
	if loss := before[0] - after[0]; loss < 0 || loss > 0.02 {
		t.Errorf("the centre loses %g nats", loss)
	}
	if gain := after[1] - before[1]; gain < math.Log(100) {
		t.Errorf("six standard deviations out, the density gains %g nats", gain)
	}
	if below := LogReference(points[2]) - after[2]; below > 28 {
		t.Errorf("far away, the log-density is %g below the prior's", below)
	}
}
