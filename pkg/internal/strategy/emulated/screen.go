package emulated

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/emulator/emulate"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/result/estimate"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
	"github.com/knothe-maps/knothe/pkg/layer"
)

// jitter spreads the chances of being picked. It costs 1% of the ESS, and gives
// the weights a scale: without one, Pareto k takes the least unevenness for a heavy tail.
const jitter = 0.1

// priorShare of the candidates keep the whole prior within reach.
const priorShare = 0.05

// screening says how closely the picks follow the emulator.
type screening struct {
	widen func(*layer.Mixture) proposal.Proposal
	// Beside 1 for the emulator's weights, loose is the odds of following their root, and blind of ignoring them.
	loose, blind float64
	// surplus is what the candidates must be worth, as a multiple of the picks.
	surplus float64
}

var (
	// Rounds on the way are for training, so they spread well beyond the target.
	onTheWay = screening{widen: proposal.Searching, loose: 2, blind: 0.1, surplus: 0.7}
	final    = screening{widen: proposal.Defensive, loose: 0.08, blind: 0.01, surplus: 2}
	// A test cannot see mass that the emulator lacks, except by its wider draws.
	testing = screening{widen: proposal.Defensive, loose: 0.2, blind: 0.03, surplus: 2}
)

// screen draws many candidates, and picks n of them with chances that follow
// their weights under the emulator. Every candidate keeps some chance, so a
// wrong emulator makes the true weights uneven, but never biased.
func screen(seen strategy.Situation, d history.Design, n int, e *emulate.Emulator, stalls int) *strategy.Plan {
	s := onTheWay
	if d.Phase == history.Final {
		s = final
	}
	draws := emulatedDraws(seen, d, n)
	if draws > 0 && seen.Budget().IsScarce() {
		s = testing
	}
	d.Proposal = s.widen(d.Map).With(priorShare, proposal.Prior(seen.Dim))

	candidates, logProposal, logWeights := s.candidates(seen, d, max(n, draws), e)
	logOdds := slices.Clone(logWeights)
	if d.Phase == history.Final && draws == 0 {
		floats.Add(logOdds, estimate.LogShortfall(seen.History, d.Map, seen.Wanted.ESS, candidates))
	}
	odds, count := weights.Normalize(logOdds), float64(len(candidates))
	var own emulation
	if draws > 0 {
		own = newEmulation(seen, candidates, logProposal, logWeights)
		floats.AddScaled(odds, leverageOdds, own.leverages())
	}
	floats.Scale(0.4, logOdds)
	floats.AddScaled(odds, s.loose, weights.Normalize(logOdds))
	floats.AddConst((s.blind+0.05*float64(min(stalls, 4)))/count, odds)
	for i, z := range candidates {
		if !e.Reaches(z) {
			odds[i] = 1e-200
		}
	}
	variance := max(0, 1/weights.PlainESS(weights.Inclusion(odds, n))-1/count)
	for i := range odds {
		odds[i] *= math.Exp(jitter * seen.Rand.NormFloat64())
	}
	chances := weights.Inclusion(odds, n)
	picked := weights.Resample(chances, n, seen.Rand)
	logDensity := list.Map(picked, func(i int) float64 { return logProposal[i] + math.Log(chances[i]*count/float64(n)) })
	d.Screen = &history.Screen{Candidates: len(candidates), LogDensity: kernel.Wrap(1, n, logDensity), Variance: variance}
	if draws > 0 {
		d.Emulation = own.offer(draws, picked, seen.Rand)
	}
	return &strategy.Plan{Design: d, Normal: list.Map(picked, func(i int) []float64 { return slices.Clone(candidates[i]) })}
}

// candidates draws until they are worth enough, or memory forbids. It returns
// their log-densities and their log weights under the emulator too.
func (s screening) candidates(seen strategy.Situation, d history.Design, n int, e *emulate.Emulator) (normal [][]float64, logProposal, logWeights []float64) {
	const mostCoordinates = 20 << 20
	step := max(min(8*n, 2*strategy.LargestRound), 2*n, 2048)
	for len(normal) == 0 || weights.ClippedESS(logWeights, weights.LightClip) < s.surplus*float64(n) && len(normal) < min(80*n, mostCoordinates/seen.Dim) {
		more := d.Proposal.Sample(step, seen.Rand)
		logMore := d.Proposal.LogProb(more)
		for i, logTarget := range e.LogTargets(d.Level, more) {
			logWeights = append(logWeights, weights.LogRatio(logTarget, logMore[i]))
		}
		normal, logProposal = append(normal, more...), append(logProposal, logMore...)
	}
	return normal, logProposal, logWeights
}
