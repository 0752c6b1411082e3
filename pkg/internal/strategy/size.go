package strategy

import (
	"cmp"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
)

const (
	// Quantum divides the size of a round, so that slots finish together.
	Quantum = 32
	// LargestRound bounds the memory that planning a round takes.
	LargestRound = 1 << 16
	// goodEfficiency is that of a map which is not worth further small rounds.
	goodEfficiency = 0.75
)

// Whole rounds a size up to whole batches, or whole quanta.
func (s Situation) Whole(size int) int {
	unit := cmp.Or(s.Batch, Quantum)
	if s.Batch == 0 && s.Budget().IsScarce() && size < 4*Quantum {
		unit = Quantum / 8
	}
	return (max(1, min(size, LargestRound)) + unit - 1) / unit * unit
}

// BatchOr is the user's size of a round, or else the strategy's own.
func (s Situation) BatchOr(own int) int { return cmp.Or(s.Batch, s.Whole(max(own, s.LeastBatch))) }

// PlainBatch is a round from whose weights alone a map can be fitted.
func (s Situation) PlainBatch() int { return s.BatchOr(min(128+64*s.Dim, 4096)) }

// FirstDraws is the number of prior draws from which an emulator begins.
func (s Situation) FirstDraws() int {
	usual := max(256, 4*s.Dim)
	if s.Budget().IsScarce() && s.Observe != nil {
		usual = min(usual, s.Effort(min(8+12*s.Dim, 80+2*s.Dim)))
	}
	return cmp.Or(s.Batch, min(usual, max(s.Wanted.MaxEvaluations/3, 1)))
}

// Effort scales a scarce number of runs, which suits an accuracy of 0.1, to a tighter goal or a wider cap.
func (s Situation) Effort(runs int) int {
	const usualRunsPerParameter = 200
	if s.Wanted.Accuracy > 0 {
		return int(float64(runs) * s.Wanted.Strictness())
	}
	return int(float64(runs) * max(1, float64(s.Wanted.MaxEvaluations)/float64(usualRunsPerParameter*s.Dim)))
}

// FinalSize asks for all the draws still needed once the map's efficiency is
// good. Until then rounds grow slowly, so that each can improve the map.
func (s Situation) FinalSize(batch int, good float64) int {
	f := s.Sample
	if f == nil || s.LastSampled().Rushed {
		return batch
	}
	size := s.Needed()
	switch {
	case f.ESS >= float64(s.Wanted.ESS): // enough draws, but a check failed
		size = max(batch, s.Wanted.ESS/3)
	case f.Efficiency < good || len(s.Verdict.Strays) > 0:
		size = min(size, max(batch, f.Spent/2))
	case f.IsImproving():
		size = min(size/2, 32*f.Spent)
	default:
		size = min(size, 32*f.Spent)
	}
	return s.Whole(size)
}

// CanKeepMap says that a new fit would not pay: the draws are sound, and few are missing.
func (s Situation) CanKeepMap(batch int) bool {
	const manyDraws = 2000
	f := s.Sample
	if f == nil || s.Base() != s.LastSampled() || s.Verdict.IsFlawed {
		return false
	}
	return s.Needed() < max(batch, len(f.Points)/5) || f.Efficiency > 0.8 && f.ESS > manyDraws
}

// NearsEnd says that the next final round should bring most of the ESS that is wanted.
func (s Situation) NearsEnd(batch int) bool {
	f := s.Sample
	return f != nil && f.ESS+f.Efficiency*float64(s.FinalSize(batch, goodEfficiency)) > 0.8*float64(s.Wanted.ESS)
}

// Begin sizes a round of draws, and returns how many new points it takes. If its
// aim is the goal it is a final round, and otherwise a batch in its own phase.
func (s Situation) Begin(d *history.Design, batch int) (fresh int) {
	if d.Aim != s.Goal() {
		return s.Limit(d, batch)
	}
	if d.Phase = history.Final; d.Rushed {
		return s.Limit(d, s.Room())
	}
	return s.Limit(d, s.FinalSize(batch, goodEfficiency))
}

// Limit returns how many new points a round of a size takes under the cap. A few
// rounds give some of their places to repeats of earlier points, up to eight in a run.
func (s Situation) Limit(d *history.Design, size int) (fresh int) {
	repeats := 0
	switch {
	case len(s.Rounds) == 0 || s.IsRandom:
	case d.Phase == history.Final && len(s.InPhase(history.Final)) == 0:
		if repeats = 4; s.Budget().IsScarce() {
			repeats = 2
		}
	case d.Origin == history.Moved && s.MovedRounds() == 0, len(s.Rounds) == 1:
		repeats = 2
	}
	if size = min(size, s.Room()); size > 4*repeats && repeats > 0 {
		possible := list.Filter(s.Last().Points, history.Point.IsPossible)
		d.Repeats = history.Indices(list.First(order.FallingBy(possible, func(p history.Point) float64 { return p.LogLikelihood }), repeats))
	}
	return size - len(d.Repeats)
}
