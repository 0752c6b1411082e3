package infer

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/flow"
	"github.com/knothe-maps/knothe/pkg/internal/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/weights"
)

// jitter spreads the chances of being picked. It costs 1% of the ESS, and gives
// the weights a scale: without one, Pareto k takes the least unevenness for a heavy tail.
const jitter = 0.1

// screened draws many candidates, and picks n of them with chances that follow
// their weights under the surrogate. Every candidate keeps some chance, so a
// wrong surrogate makes the true weights uneven, but never biased.
func (r *run) screened(s state, n int, g *guide, summits flow.Proposal, summitShare float64) draft {
	// Some picks follow the root of the weights, and some ignore them.
	looseShare, blindShare, widened := 0.08, 0.01, defensive(s.Map)
	if s.Phase != finishing {
		looseShare, blindShare, widened = 2, 0.1, searching(s.Map)
	}
	blindShare += 0.05 * float64(min(s.Stalls, 4))
	widened = widened.With(0.1, r.earlier())
	s.Proposal = widened.With(summitShare, summits)

	candidates, logProposal, logWeights := r.candidates(s, n, g)
	odds, count := weights.Normalize(logWeights), float64(len(candidates))
	floats.Scale(0.4, logWeights)
	floats.AddScaled(odds, looseShare, weights.Normalize(logWeights))
	floats.AddConst(blindShare/count, odds)
	if summitShare > 0 {
		// Summits must be tried whatever the surrogate thinks of them.
		total := floats.Sum(odds)
		for i, v := range widened.LogProb(candidates) {
			odds[i] += total * max(0, 1-(1-summitShare)*math.Exp(v-logProposal[i])) / count
		}
	}
	for i, z := range candidates {
		if !g.reaches(z) {
			odds[i] = 1e-200
		}
	}
	variance := max(0, 1/weights.PlainESS(weights.Inclusion(odds, n))-1/count)
	for i := range odds {
		odds[i] *= math.Exp(jitter * r.rng.NormFloat64())
	}
	chances := weights.Inclusion(odds, n)
	picked := weights.Resample(chances, n, r.rng)
	logDensity := each(picked, func(i int) float64 { return logProposal[i] + math.Log(chances[i]*count/float64(n)) })
	s.Screen = &screen{Candidates: len(candidates), LogDensity: kernel.Wrap(1, n, logDensity), Variance: variance}
	return draft{state: s, normal: each(picked, func(i int) []float64 { return slices.Clone(candidates[i]) })}
}

// candidates draws until they are worth well more than the n that will be
// picked, or memory forbids. It returns their log-densities and log weights too.
func (r *run) candidates(s state, n int, g *guide) (normal [][]float64, logProposal, logWeights []float64) {
	const mostCoordinates = 20 << 20
	step, wanted := max(min(8*n, 2*largestRound), 2*n, 2048), 0.7*float64(n)
	if s.Phase == finishing {
		wanted = 2 * float64(n)
	}
	for len(normal) == 0 || weights.ESS(weights.Clip(logWeights, lightClip)) < wanted && len(normal) < min(80*n, mostCoordinates/r.dim) {
		more := s.Proposal.Sample(step, r.rng)
		logMore := s.Proposal.LogProb(more)
		for i, logTarget := range g.logTargets(s.Level, more) {
			logWeights = append(logWeights, logRatio(logTarget, logMore[i]))
		}
		normal, logProposal = append(normal, more...), append(logProposal, logMore...)
	}
	return normal, logProposal, logWeights
}
