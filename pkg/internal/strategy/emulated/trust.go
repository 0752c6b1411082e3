package emulated

import (
	"context"

	"github.com/knothe-maps/knothe/pkg/internal/emulator/emulate"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/sample/pool"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
)

// limits say how far an emulator may raise β, by β times its error.
type limits struct {
	// Up to the tolerable error β rises by a factor within bounds, and below the negligible one by any.
	tolerable, negligible float64
	leastRise, mostRise   float64
}

func (l limits) level(base, heldOutError float64) float64 {
	return min(1, max(min(l.tolerable/heldOutError, l.mostRise*base), l.negligible/heldOutError))
}

// Leading trusts an emulator that improves as its region shrinks, as one of the
// predictions does. It plans every round.
type Leading struct {
	// HandsOver says that a better emulator is next in line, which can use the same points.
	HandsOver bool
}

var leading = limits{tolerable: 1.5, negligible: 0.01, leastRise: 1.3, mostRise: 12}

func (Leading) stalls(seen strategy.Situation) int { return seen.Stalls() }

func (Leading) batch(seen strategy.Situation) int {
	return seen.BatchOr(min(64+16*seen.Dim, 256+3*seen.Dim))
}

func (Leading) base(seen strategy.Situation) (float64, bool) { return seen.Base().Level, true }

func (l Leading) step(ctx context.Context, seen strategy.Situation, e *emulate.Emulator, base float64) (*history.Design, strategy.Answer) {
	least := leading.leastRise * base
	if seen.Base().Phase == history.Explore {
		base = firstLevel(seen)
		least = base
		// Predictions that are rough across the prior may hide a narrow mode, which more draws find in few dimensions.
		if seen.Dim <= 4 && base*e.Error > 0.3 && seen.Budget().Affords(l.batch(seen)) {
			if more := seen.Unexplored(ctx); more > 0 {
				return nil, strategy.Planned(seen.DrawPrior(min(more, len(seen.Points))))
			}
		}
	}
	// An interpolant that holds β back may lack outputs rather than points, and then never recovers.
	best := seen.Best()
	if l.HandsOver && leading.level(base, e.Error) < least && seen.Dim > emulate.MostCodes && (len(best.Predictions) > emulate.MostCodes || best.IsInStore()) {
		return nil, strategy.GaveUp("the interpolant could not follow so many predictions")
	}
	level := max(least, leading.level(base, e.Error))
	if level > 0.7 {
		level = 1
	}
	return &history.Design{Aim: history.Aim{Level: level}}, strategy.Answer{}
}

// firstLevel is the temperature at which a quarter of the prior's draws still count.
func firstLevel(seen strategy.Situation) float64 {
	draws := list.Filter(seen.PriorDraws(), history.Point.IsPossible)
	return weights.LargestStep(0, func(beta float64) bool {
		return weights.ESS(seen.LogWeights(history.Aim{Level: beta}, draws)) >= 0.25*float64(len(draws))
	})
}

// Occasional trusts an emulator that is either accurate or useless, as one of the
// log-likelihood is. It plans a round only if it gets much further than the
// weights alone would, and that round is taken back if it misses the mass.
type Occasional struct{}

var occasional = limits{tolerable: 0.3, negligible: 0.05, leastRise: 2, mostRise: 8}

func (Occasional) stalls(strategy.Situation) int { return 0 }

func (Occasional) batch(seen strategy.Situation) int { return seen.PlainBatch() }

func misses(seen strategy.Situation) int {
	return list.Count(seen.Rounds, func(r *history.Round) bool { return r.Missed })
}

func (o Occasional) base(seen strategy.Situation) (float64, bool) {
	const patienceWithMisses, goodEfficiency = 3, 0.6
	from := seen.Base()
	isDue := from.Tentative || from.Phase == history.Explore || len(seen.Rounds)%2 == 1
	if !isDue || from != seen.LastSampled() || from.Ceiling != nil || seen.MovedRounds() > 0 || misses(seen) >= patienceWithMisses {
		return 0, false
	}
	if from.Level == 1 {
		return 1, from.Screen != nil || seen.Sample != nil && seen.Sample.Efficiency < goodEfficiency
	}
	level, _ := pool.Of(seen.History, nil).Raise(from.Level, pool.UsualStep(o.batch(seen)))
	return level, level > 0 && level < 1
}

func (Occasional) step(_ context.Context, seen strategy.Situation, e *emulate.Emulator, base float64) (*history.Design, strategy.Answer) {
	const exact = 0.01
	from, heldOutError := seen.Base(), e.Error*float64(1+misses(seen))
	level := occasional.level(base, heldOutError)
	if level*heldOutError > exact {
		if base == 1 || level < min(occasional.leastRise*base, 1) {
			return nil, strategy.GaveUp("the emulator got no further than the weights")
		}
		logWeights := pool.Of(seen.History, nil).LogWeights(history.Aim{Level: base})
		e.Confine(from.Proposal, base, weights.LogMean(weights.Clip(logWeights, weights.LightClip)))
	}
	return &history.Design{Aim: history.Aim{Level: level}, Tentative: true}, strategy.Answer{}
}
