// Package event is the multilevel cross-entropy method for rare events: it fits
// a map to the prior where the margin exceeds a level, and raises that level to 0.
package event

import (
	"context"
	"math"
	"slices"

	"github.com/knothe-maps/knothe/internal/ablation"
	"github.com/knothe-maps/knothe/pkg/internal/emulator/facet"
	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/sample/pool"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
)

const (
	phase = "temper"
	// eliteShare of a batch is what the points above the next level are worth.
	eliteShare = 0.15
	// The search ends at this probability, or after so many rounds at one level.
	leastProbability   = 1e-30
	patienceWithStalls = 12
)

// Batch is the usual size of a round.
func Batch(dim int) int { return min(512+32*dim, 4096) }

// Strategy always has a plan, or else a *target.UnreachedError.
type Strategy struct{}

// State is the Strategy's.
type State struct {
	// Stalls counts the rounds in a row that made little progress.
	Stalls int `json:"stalls,omitempty"`
}

// Next implements strategy.Strategy.
func (Strategy) Next(ctx context.Context, seen strategy.Situation, state *State) (strategy.Answer, error) {
	from, batch := seen.Base(), seen.BatchOr(Batch(seen.Dim))
	d := history.Design{Phase: phase, Aim: from.Aim, Map: from.Map, Proposal: from.Proposal, KeptMap: seen.CanKeepMap(batch)}
	if !d.KeptMap {
		p, step, isStall := pool.Of(seen.History, seen.Verdict.Strays), pool.UsualStep(batch), false
		if step.OfBatch = eliteShare; d.Aim != seen.Goal() {
			d.Level, isStall = p.Raise(from.Level, step)
		}
		if state.Stalls++; !isStall {
			state.Stalls = 0
		}
		if d.Rushed = d.Aim != seen.Goal() && !seen.Budget().Affords(batch); d.Rushed {
			d.Aim = seen.Goal()
		} else if best := seen.Best(); isOutOfReach(seen, p, d.Aim, state.Stalls) {
			return strategy.Answer{}, &target.UnreachedError{Margin: best.LogLikelihood, Closest: best.X, Evaluations: len(seen.Points)}
		}
		var err error
		if d.Map, err = p.Fit(ctx, seen.Maps, d.Aim, from.Map, seen.Rand); err != nil {
			return strategy.Answer{}, err
		}
		d.Proposal = proposalFor(ctx, seen, d, state.Stalls)
	}
	n := seen.Begin(&d, batch)
	return strategy.Planned(seen.Draw(d, n)), nil
}

// isOutOfReach says that the levels are not approaching the event.
func isOutOfReach(seen strategy.Situation, p pool.Pool, aim history.Aim, stalls int) bool {
	best := seen.Best().LogLikelihood
	// Below a maximum of the margin, levels crowd together as they do nowhere else.
	headroom := best - aim.Level
	isCornered := len(seen.InPhase(phase)) >= 3 && stalls == 0 && headroom < 0.5*(best-seen.Base().Level) && headroom < 1e-3*-best
	return best <= 0 && (isCornered || stalls > patienceWithStalls || weights.LogMean(p.LogWeights(aim)) < math.Log(leastProbability))
}

// proposalFor pairs each map with the prior shifted onto it. Beyond an event's
// boundary the target has the prior's tails, which a fitted map's are too light for.
func proposalFor(ctx context.Context, seen strategy.Situation, d history.Design, stalls int) proposal.Proposal {
	if d.Aim == seen.Goal() && seen.PriorSuffices(0.5) {
		return proposal.Prior(seen.Dim)
	}
	shifted, others := proposal.Shifted(d.Map, seen.Rand), otherWays(ctx, seen.History, d.Level)
	if d.Aim == seen.Goal() {
		return proposal.Defensive(d.Map).With(0.25, shifted).With(0.2, others).With(0.01, proposal.Prior(seen.Dim))
	}
	wide := proposal.Widened(proposal.Identity(seen.Dim), 1, proposal.Width{Share: 1, Scale: 1.3 + 2/math.Sqrt(float64(seen.Dim))})
	return proposal.Searching(d.Map).With(0.45, shifted).With(0.3, others).With(min(0.15+0.2*float64(stalls), 0.7), wide)
}

// otherWays shifts the prior toward each plane of the margin that promises a
// share of the event. A way of failing whose margin rises late is otherwise lost:
// it weighs next to nothing at the levels on the way.
func otherWays(ctx context.Context, h *history.History, level float64) (ways proposal.Proposal) {
	// A plane that is 2 further out is worth under a hundredth, and fitted ones are rough.
	const mostPoints, slack = 4000, 2
	if !ablation.Uses(ctx, ablation.Planes) {
		return nil
	}
	points := list.Filter(list.Thin(h.Points, mostPoints), func(p history.Point) bool { return math.Abs(p.LogLikelihood) < -target.Impossible })
	planes := facet.Fit(history.Normals(points), history.Values(points))
	for _, p := range planes {
		isPromising := !slices.ContainsFunc(planes, func(other facet.Plane) bool { return other.Distance(0)+slack < p.Distance(0) })
		if isPromising && math.Abs(p.Distance(level)) < 40 {
			ways = append(ways, proposal.Ball(p.Nearest(level), 1, 1))
		}
	}
	return ways
}
