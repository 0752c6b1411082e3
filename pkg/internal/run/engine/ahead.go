package engine

import (
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/optimise/modes"
	"github.com/knothe-maps/knothe/pkg/internal/result/check"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/route/budget"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
)

const (
	// soundEfficiency is that of a map which further draws would hardly improve.
	soundEfficiency = 0.85
	// An eager run keeps so many of a pool's least batches out during a search. The slowest
	// point of a small round seldom takes longer than those, and a pool puts that round first.
	fillingRounds = 8
)

// tailOf is the number of a round's last points that the next plan can do without. A pool works on
// them while it waits for the slowest of the others. It must not depend on the pool, or the draws would.
func tailOf(plan *strategy.Plan, h check.Run) int {
	const leastSize = 1000
	switch n := len(plan.Normal); {
	case plan.Origin != history.Drawn || plan.Unfinished || plan.Rushed || budget.Of(h).IsScarce():
	case len(h.Rounds) == 0 && h.Observe == nil && n >= 256:
		// All that follows is more of the same.
		return n * 3 / 4
	case n >= leastSize && (plan.Phase == history.Explore || h.Sample != nil && h.Sample.Efficiency > soundEfficiency):
		return n / 4
	case h.Observe == nil && plan.Phase == history.Final && n >= 200 && h.Dim <= 2:
		// These draws are kept, and in a plane half of them show whether the map is sound.
		return n / 2
	}
	return 0
}

// fillerFor returns final draws to run beside a small round of chosen points, or nil if they might be wasted:
// the map is poor, an emulator would pick better ones, or the chosen points so far show mass that it lacks.
func fillerFor(plan *strategy.Plan, seen strategy.Situation) *strategy.Plan {
	const usualSize, visible = 160, 16
	isEager := seen.LeastBatch > 0
	if plan.Origin != history.Chosen || seen.Sample == nil || seen.Budget().IsScarce() || seen.Batch > 0 && !isEager {
		return nil
	}
	from, size := seen.LastSampled(), min(usualSize, seen.Needed())
	if isEager {
		size = min(fillingRounds*seen.LeastBatch-seen.Pending, seen.Needed(), seen.Room()/2-len(plan.Normal))
	}
	isSound := from.Phase == history.Final && from.Origin == history.Drawn && seen.Sample.Efficiency > soundEfficiency && (seen.Observe == nil || isEager)
	// Where there are several modes, a search tends to find more.
	if !isSound || modes.LieApart(from.Map) || size < 4*visible || seen.Room() < 2*(size+len(plan.Normal)) || showsFurtherMass(seen, from) {
		return nil
	}
	d := history.Design{Version: history.Version, Strategy: "filler", Filler: true, Phase: history.Final, Aim: from.Aim, Map: from.Map, KeptMap: true, Proposal: from.Proposal}
	d.Tail = size - visible
	return seen.Draw(d, size)
}

func showsFurtherMass(seen strategy.Situation, from *history.Round) bool {
	const logSurprise = 4
	chosen := list.Filter(seen.Points[seen.Sample.Finals[0].Points[0].Index:], func(p history.Point) bool { return !p.IsDraw() })
	logEvidence := weights.LogMean(seen.Sample.LogWeights)
	for i, logDensity := range from.Proposal.LogProb(history.Normals(chosen)) {
		if seen.LogResult(chosen[i])-logEvidence-logDensity > logSurprise {
			return true
		}
	}
	return false
}
