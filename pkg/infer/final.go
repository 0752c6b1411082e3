package infer

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/internal/weights"
)

// noticeableMass is the share of the result that is worth looking for.
const noticeableMass = 0.01

// finalDraws are the last few rounds at the goal. Each draw is weighed against
// its own round's density, which was fixed before the draw was made.
type finalDraws struct {
	members    []*round
	points     []point
	logWeights []float64
	ess        float64
	paretoK    float64
	// efficiency is the ESS per draw of the rounds that share the latest map.
	efficiency float64
	// isImproving says that the map before the latest was much worse, so that the
	// latest may not have arrived either.
	isImproving bool
	// rounds and spent count all final rounds and their points, members or not.
	rounds, spent int
	// missed is the mass that other rounds saw where these draws do not reach,
	// and strays are the points that show most of it.
	missed float64
	strays []int
}

// gatherFinal returns the run of latest final rounds that is worth most, or nil.
func (r *run) gatherFinal() *finalDraws {
	candidates := r.finalRounds()
	if len(candidates) == 0 {
		return nil
	}
	f := &finalDraws{rounds: len(candidates)}
	for _, past := range candidates {
		f.spent += past.size()
	}
	end, first := r.last().to, len(candidates)-1
	all := r.logWeights(r.bridge.goal(), r.points[end-f.spent:])
	for k, past := range slices.Backward(candidates) {
		later := all[len(all)-(end-past.to):]
		if len(later) > 0 && !candidates[k+1].KeptMap && !r.agrees(past, r.points[past.to:], later) {
			break
		}
		ess := weights.ESS(all[len(all)-(end-past.from):])
		if ess >= f.ess {
			f.ess, first = ess, k
		}
		if !past.KeptMap && f.efficiency == 0 {
			f.efficiency = ess / float64(end-past.from)
		}
	}
	for k, past := range slices.Backward(candidates[1:]) {
		if !past.KeptMap {
			f.isImproving = r.efficiency(candidates[k]) < 0.35*r.efficiency(past)
			break
		}
	}
	first = r.withoutOddTail(candidates, first, all)
	f.members, f.points = candidates[first:], r.points[candidates[first].from:]
	f.logWeights = all[len(all)-len(f.points):]
	f.ess, f.paretoK = weights.ESS(f.logWeights), weights.ParetoK(f.logWeights)
	if f.ess > 0 && len(r.Schedule) == 0 {
		f.missed, f.strays = r.missedMass(f)
	}
	return f
}

// withoutOddTail returns the first candidate to keep. A few draws from an early,
// poorer map can make up the whole tail of the weights, and are cheap to replace.
func (r *run) withoutOddTail(candidates []*round, first int, logWeights []float64) int {
	since := func(k int) []float64 { return logWeights[len(logWeights)-(r.last().to-candidates[k].from):] }
	for k := first; k < len(candidates); k++ {
		if 4*len(since(k)) < 3*len(since(first)) && weights.ESS(since(k)) < float64(r.ESS) {
			break
		}
		if weights.ParetoK(since(k)) <= weights.ParetoLimit(len(since(k))) {
			return k
		}
	}
	return first
}

// finalRounds returns the unbroken run of final rounds that ends the history.
func (r *run) finalRounds() []*round {
	first := len(r.rounds)
	for first > 0 && r.rounds[first-1].Phase == finishing && r.rounds[first-1].Rushed == r.last().Rushed {
		first--
	}
	return r.rounds[first:]
}

// agrees says that an earlier round saw all that the later draws see. Its
// weights can look fine although it lacks a mode that was found afterwards.
func (r *run) agrees(earlier *round, later []point, logWeights []float64) bool {
	const checked = 1000
	own := r.logWeights(earlier.Level, r.pointsOf(earlier))
	logEvidence := weights.LogMean(logWeights)
	if logEvidence-weights.LogMean(own) > 0.02+3.5*math.Sqrt(relativeVariance(own)+relativeVariance(logWeights)) {
		return false
	}
	skipped := max(0, len(later)-checked)
	later, logWeights = later[skipped:], logWeights[skipped:]
	var unreached float64
	w := weights.Normalize(logWeights)
	for i, logDensity := range earlier.Proposal.LogProb(normalsOf(later)) {
		if r.logTarget(earlier.Level, later[i])-logEvidence-logDensity > math.Log(float64(earlier.tries())) {
			unreached += w[i]
		}
	}
	return unreached <= 2*noticeableMass
}

// tries is the number of draws from its proposal that a round looked at.
func (r *round) tries() int {
	if r.Screen != nil {
		return r.Screen.Candidates
	}
	return r.size()
}

// relativeVariance is that of the weights' mean.
func relativeVariance(logWeights []float64) float64 {
	return max(0, 1/weights.ESS(logWeights)-1/float64(len(logWeights)))
}

// needed estimates the further draws that reach an ESS.
func (f *finalDraws) needed(ess int) int {
	return int(min(1e9, (1.01*float64(ess)-f.ess)/max(f.efficiency, 1e-4)))
}

// hasHeavyTail says that the weights' tail is too heavy to trust. Its shape
// means nothing when even the largest weight is close to the usual one.
func (f *finalDraws) hasHeavyTail() bool {
	largest := floats.Max(weights.Normalize(f.logWeights))
	return f.paretoK > weights.ParetoLimit(len(f.points)) && largest*min(f.ess, defaultPosteriorESS) > 5
}

// isSound says that no check asks for a further map.
func (f *finalDraws) isSound() bool {
	return f.missed == 0 && !f.hasHeavyTail() && !f.isImproving && !f.hasShakySpread()
}

// hasShakySpread says that some coordinate's standard deviation rests on a few
// heavy draws in a long tail, which the ESS alone does not show.
func (f *finalDraws) hasShakySpread() bool {
	// A normal posterior's has a relative error of 0.7/√ESS.
	limit := 2.3 / math.Sqrt(min(f.ess, defaultPosteriorESS))
	w := weights.Normalize(f.logWeights)
	for k := range f.points[0].z {
		values := each(f.points, func(p point) float64 { return p.z[k] })
		mean, variance := stat.PopMeanVariance(values, w)
		var squares float64
		for i, v := range values {
			influence := w[i] * ((v-mean)*(v-mean)/variance - 1) / 2
			squares += influence * influence
		}
		if squares > limit*limit {
			return true
		}
	}
	return false
}

// logEvidence returns the estimate with its standard error.
func (f *finalDraws) logEvidence() (estimate, se float64) {
	variance := relativeVariance(f.logWeights)
	for _, member := range f.members {
		if share := float64(member.size()) / float64(len(f.points)); member.Screen != nil {
			variance += share * share * member.Screen.Variance
		}
	}
	return weights.LogMean(f.logWeights), math.Sqrt(variance)
}

// finalRoundSize asks for all the draws still needed once the map is good.
// Until then rounds grow slowly, so that each can improve it.
func (r *run) finalRoundSize(isScouting bool) int {
	f := r.final
	if f == nil || r.last().Rushed || f.rounds < patienceWithScouts && isScouting {
		return r.batch()
	}
	size := f.needed(r.ESS)
	switch {
	case f.ess >= float64(r.ESS): // enough draws, but a check failed
		size = max(r.batch(), r.ESS/3)
	case f.efficiency < 0.75 && len(r.Schedule) == 0 || f.efficiency < 0.1 || f.missed > 0:
		size = min(size, max(r.batch(), f.spent/2))
	case f.isImproving:
		size = min(size/2, 32*f.spent)
	default:
		size = min(size, 32*f.spent)
	}
	return r.wholeRound(size)
}

// canKeepMap says that a new fit would not pay: the draws are sound, and few are missing.
func (r *run) canKeepMap(from *round) bool {
	f := r.final
	if f == nil || from != r.last() || !f.isSound() {
		return false
	}
	return f.needed(r.ESS) < max(r.batch(), len(f.points)/5) || f.efficiency > 0.8 && f.ess > defaultPosteriorESS
}
