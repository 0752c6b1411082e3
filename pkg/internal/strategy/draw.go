package strategy

import (
	"context"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/internal/ablation"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/internal/sample/sobol"
)

// Draw fills a round from its proposal. Final draws are independent, so that
// their stated errors hold; the others are spread evenly.
func (s Situation) Draw(d history.Design, n int) *Plan {
	if d.Phase == history.Final {
		return &Plan{Design: d, Normal: d.Proposal.Sample(n, s.Rand)}
	}
	normal, horizon := d.Proposal.Draw(sobol.Normal(n, s.Dim, s.Rand), s.Rand), s.Horizon()
	for i, z := range normal {
		if !(floats.Norm(z, math.Inf(1)) < horizon) {
			normal[i] = proposal.Prior(s.Dim).Sample(1, s.Rand)[0]
		}
	}
	return &Plan{Design: d, Normal: normal}
}

// DrawPrior is a round from the prior. All such rounds continue one Sobol sequence.
func (s Situation) DrawPrior(size int) *Plan {
	d := history.Design{Phase: history.Explore, Aim: history.Aim{Level: s.Bridge.Start()}, Map: proposal.Identity(s.Dim), Proposal: proposal.Prior(s.Dim)}
	fresh, drawn := s.Limit(&d, s.Whole(size)), s.explored()
	return &Plan{Design: d, Normal: sobol.Normal(drawn+fresh, s.Dim, rand.New(rand.NewPCG(s.Seed, 0)))[drawn:]}
}

// explored counts the prior's draws, also those that are still out.
func (s Situation) explored() (n int) {
	for _, r := range s.InPhase(history.Explore) {
		n += len(r.Points) + r.Pending
	}
	return n
}

// Unbegun is how many of the FirstDraws are missing, in a run that has nothing better to build on.
func (s Situation) Unbegun() int {
	if len(s.Rounds) > 0 && s.Base().Phase != history.Explore {
		return 0
	}
	return max(0, s.FirstDraws()-s.explored()-len(history.PointsOf(s.InPhase(history.Spread))))
}

// PriorEfficiency is the ESS per draw of the prior for the goal.
func (s Situation) PriorEfficiency() float64 {
	draws := s.PriorDraws()
	return weights.ESS(s.LogWeights(s.Goal(), draws)) / float64(len(draws))
}

// PriorSuffices says that plain draws from the prior are as efficient as a map's need be.
func (s Situation) PriorSuffices(efficiency float64) bool {
	isFine := s.Sample == nil || s.Sample.Efficiency > efficiency-0.1 && len(s.Verdict.Strays) == 0
	return isFine && s.PriorEfficiency() > efficiency
}

// Cover is the number of draws that cover the prior. A mode that none of them comes
// near is lost for good, and in few dimensions a modest number covers it closely.
func (s Situation) Cover() int {
	wanted := max(1024, s.PlainBatch())
	if s.Dim <= 4 {
		wanted = min(2048, 6144/s.Dim)
	}
	if s.Budget().IsScarce() && s.Observe == nil {
		wanted = min(wanted, s.Effort(256))
	}
	return min(wanted, s.Wanted.MaxEvaluations/4)
}

// Unexplored is how many more draws that takes.
func (s Situation) Unexplored(ctx context.Context) int {
	missing := (s.Cover() - s.explored()) / Quantum * Quantum
	// If the result is much like the prior, its own draws will cover that.
	if missing <= 0 || s.PriorEfficiency() > 0.25 || !ablation.Uses(ctx, ablation.Exploration) {
		return 0
	}
	return missing
}
