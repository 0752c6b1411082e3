// Package estimate turns weighted draws into a result's figures. It does not
// know who proposed them.
package estimate

import (
	"math"
	"slices"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/route/stage"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
)

// NoticeableMass is the share of the result that is worth looking for.
const NoticeableMass = 0.01

// Sample is the draws that make the result. Each is weighed against its own
// round's density, which was fixed before the draw was made.
type Sample struct {
	Members    []*history.Round
	Points     []history.Point
	LogWeights []float64
	ESS        float64
	ParetoK    float64
	// Efficiency is the ESS per draw of the rounds that share the latest map.
	Efficiency float64
	// Finals is the unbroken run of final rounds that Members ends, and Spent the number of their points.
	Finals []*history.Round
	Spent  int
	// IsJoined says that Points ends with an earlier run's.
	IsJoined bool
	// Emulation, if set, may stand in for the points.
	Emulation *Emulation
	// UnweightedAccuracy is that of an emulator's draws as they are. It is infinite unless the last rounds confirm them.
	UnweightedAccuracy float64
	// logEvidence and its error are set if the draws are emulated.
	logEvidence, logEvidenceSE float64
}

func sampleOf(h *history.History, members []*history.Round) *Sample {
	s := &Sample{Members: members, Points: history.PointsOf(members), UnweightedAccuracy: math.Inf(1)}
	if s.IsEmulated() {
		s.logEvidence, s.logEvidenceSE = evidenceOf(h, members)
	}
	s.weigh(h)
	return s
}

func (s *Sample) weigh(h *history.History) {
	s.LogWeights = h.LogWeights(h.Goal(), s.Points)
	s.ESS, s.ParetoK = weights.ESS(s.LogWeights), weights.ParetoK(s.LogWeights)
}

// Gather returns the latest final rounds that together are worth most, or nil
// if there are none. The run is after the given ESS.
func Gather(h *history.History, wanted int) *Sample {
	finals := finalRounds(h)
	if len(finals) == 0 {
		return nil
	}
	if finals[0].Origin == history.Emulated {
		return gatherEmulated(h, finals)
	}
	w := newWindows(h, finals)
	var first int
	var bestESS, efficiency float64
	for k, past := range slices.Backward(finals) {
		if k+1 < len(finals) && !finals[k+1].KeptMap && !w.agrees(k) {
			break
		}
		ess := weights.ESS(w.since(k))
		if ess >= bestESS {
			bestESS, first = ess, k
		}
		if !past.KeptMap && efficiency == 0 {
			efficiency = ess / float64(len(w.since(k)))
		}
	}
	s := sampleOf(h, finals[w.withoutOddTail(first, wanted):])
	s.Efficiency, s.Finals, s.Spent = efficiency, finals, len(w.points)
	s.Emulation = emulationOf(h, finals)
	return s.withEarlier(h, wanted)
}

// gatherEmulated goes back until a round is far poorer than those after it, since its emulator may have lacked more than its weights show.
func gatherEmulated(h *history.History, finals []*history.Round) *Sample {
	const leastShare = 0.3
	worth := list.Map(finals, func(r *history.Round) float64 {
		return math.Exp(weights.LogMean(weights.Clip(h.LogWeights(r.Aim, r.Points), weights.LightClip)))
	})
	first := len(finals) - 1
	for first > 0 && worth[first-1] > leastShare*slices.Max(worth[first:]) {
		first--
	}
	s := sampleOf(h, finals[first:])
	s.Efficiency, s.Finals, s.Spent = worth[len(finals)-1], finals, len(history.PointsOf(finals))
	if h.LastSampled().Stage != stage.WeightedEnsemble {
		s.UnweightedAccuracy = unweightedAccuracy(h)
	}
	return s
}

// IsEmulated says that the draws come from an emulator's posterior, so that their weights are known but for a constant.
func (s *Sample) IsEmulated() bool { return s.Members[0].Origin == history.Emulated }

// LastResort stands in for final draws in a run that ended before it had any:
// a late round whose points are worth much at the goal. It is nil if none has weight.
func LastResort(h *history.History) *Sample {
	var best *Sample
	for _, past := range h.Rounds {
		if s := sampleOf(h, []*history.Round{past}); s.ESS > 0 && (best == nil || s.ESS > 0.5*best.ESS) {
			best = s
		}
	}
	return best
}

// Needed estimates the further draws that reach an ESS.
func (s *Sample) Needed(ess int) int {
	gain := max(s.Efficiency, 1e-4)
	if s.IsJoined { // a new draw evens out the earlier ones' weights too
		gain *= 2.2
	}
	return int(min(1e9, (1.01*float64(ess)-s.ESS)/gain))
}

// IsImproving says that the map before the latest was much worse, so that the
// latest may not have arrived either.
func (s *Sample) IsImproving() bool {
	for k := len(s.Finals) - 1; k > 0; k-- {
		if !s.Finals[k].KeptMap {
			return s.Finals[k-1].Efficiency < 0.35*s.Finals[k].Efficiency
		}
	}
	return false
}

func finalRounds(h *history.History) []*history.Round {
	rounds := h.Sampled()
	first, last := len(rounds), h.LastSampled()
	for first > 0 && rounds[first-1].Phase == history.Final && rounds[first-1].Rushed == last.Rushed && rounds[first-1].Origin == last.Origin {
		first--
	}
	return rounds[first:]
}

// windows are the samples that begin at each final round and end with the last.
type windows struct {
	*history.History
	finals     []*history.Round
	points     []history.Point
	logWeights []float64
	starts     []int
}

func newWindows(h *history.History, finals []*history.Round) windows {
	w := windows{History: h, finals: finals}
	for _, past := range finals {
		w.starts, w.points = append(w.starts, len(w.points)), append(w.points, past.Points...)
	}
	w.logWeights = h.LogWeights(h.Goal(), w.points)
	return w
}

func (w windows) since(k int) []float64 { return w.logWeights[w.starts[k]:] }

// agrees says that round k saw all that the later draws see. Its weights can
// look fine although it lacks a mode that was found afterwards.
func (w windows) agrees(k int) bool {
	const checked = 1000
	earlier, later := w.finals[k], w.since(k+1)
	own := w.since(k)[:len(earlier.Points)]
	logEvidence := weights.LogMean(later)
	if logEvidence-weights.LogMean(own) > 0.02+3.5*math.Sqrt(weights.RelativeVariance(own)+weights.RelativeVariance(later)) {
		return false
	}
	var unreached float64
	shares := weights.Normalize(list.Last(later, checked))
	points := list.Last(w.points, len(shares))
	for i, logDensity := range earlier.Proposal.LogProb(history.Normals(points)) {
		if w.LogResult(points[i])-logEvidence-logDensity > math.Log(float64(earlier.Tries())) {
			unreached += shares[i]
		}
	}
	return unreached <= 2*NoticeableMass
}

// withoutOddTail returns the first round to keep. A few draws from an early,
// poorer map can make up the whole tail of the weights, and are cheap to replace.
func (w windows) withoutOddTail(first, wanted int) int {
	for k := first; k < len(w.finals); k++ {
		if 4*len(w.since(k)) < 3*len(w.since(first)) && weights.ESS(w.since(k)) < float64(wanted) {
			break
		}
		if weights.ParetoK(w.since(k)) <= weights.ParetoLimit(len(w.since(k))) {
			return k
		}
	}
	return first
}
