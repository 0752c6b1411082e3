package infer

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/flow"
	"github.com/knothe-maps/knothe/pkg/internal/weights"
)

// Limits on a pool, which bound the cost of planning a round.
const (
	pooledRounds   = 10
	pooledPerRound = 8192
)

// pool treats the points of recent rounds as one sample from the mixture of
// their proposals.
type pool struct {
	points     []point
	logDensity []float64
}

// ownPool gives each point the density of its own round alone.
func ownPool(points []point) pool {
	return pool{points: points, logDensity: each(points, func(p point) float64 { return p.logDensity })}
}

func (r *run) pool() pool {
	var members []*round
	for _, past := range slices.Backward(r.rounds) {
		if (past.Screen == nil || past.Leapt) && past.Swarm == nil && (len(members) < pooledRounds || past.Phase == exploring || r.hasStray(past)) {
			members = append(members, past)
		} else {
			past.logProposal = nil
		}
	}
	slices.Reverse(members)
	// A screened round's density is known at its own points only, so it stands alone.
	mixed := slices.DeleteFunc(slices.Clone(members), func(past *round) bool { return past.Screen != nil })
	var p pool
	for _, owner := range members {
		points := r.pooledOf(owner)
		logDensity := ownPool(points).logDensity
		if owner.Screen == nil {
			logDensity = r.logMixture(mixed, owner)
		}
		p.points, p.logDensity = append(p.points, points...), append(p.logDensity, logDensity...)
	}
	return p
}

// logMixture is the density of the rounds' proposals together, at the pooled points of one.
func (r *run) logMixture(rounds []*round, owner *round) []float64 {
	points, count := r.pooledOf(owner), 0.0
	total := slices.Repeat([]float64{math.Inf(-1)}, len(points))
	for _, other := range rounds {
		size := float64(len(r.pooledOf(other)))
		for i, v := range other.logProposalAt(owner, points) {
			total[i] = flow.LogAdd(total[i], math.Log(size)+v)
		}
		count += size
	}
	floats.AddConst(-math.Log(count), total)
	return total
}

// hasStray says that a round saw mass which the next map should take in.
func (r *run) hasStray(past *round) bool {
	return r.final != nil && slices.ContainsFunc(r.final.strays, func(i int) bool { return past.from <= i && i < past.to })
}

func (h *history) pooledOf(r *round) []point { return h.pointsOf(r)[:min(r.size(), pooledPerRound)] }

func (r *round) logProposalAt(owner *round, points []point) []float64 {
	if r.logProposal == nil {
		r.logProposal = make(map[*round][]float64)
	}
	if r.logProposal[owner] == nil {
		r.logProposal[owner] = r.Proposal.LogProb(normalsOf(points))
	}
	return r.logProposal[owner]
}

func (p pool) logWeights(b bridge, level float64) []float64 {
	logWeights := make([]float64, len(p.points))
	for i := range p.points {
		logWeights[i] = logRatio(p.points[i].logPrior+b.logFactor(level, p.points[i].LogLikelihood), p.logDensity[i])
	}
	return logWeights
}

func (p pool) part(indices []int) pool {
	return pool{points: each(indices, func(i int) point { return p.points[i] }), logDensity: each(indices, func(i int) float64 { return p.logDensity[i] })}
}

func (p pool) values() []float64 {
	return each(p.points, func(p point) float64 { return p.LogLikelihood })
}

func (p pool) clippedESS(b bridge, level float64, clip int) float64 {
	return weights.ESS(weights.Clip(p.logWeights(b, level), clip))
}

func (p pool) sample(b bridge, level float64, clip int) flow.Sample {
	logTarget := floats.AddTo(make([]float64, len(p.points)), p.logWeights(b, level), p.logDensity)
	return flow.NewSample(normalsOf(p.points), logTarget, p.logDensity, clip)
}
