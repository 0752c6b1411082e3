// Package adaptive is adaptive importance sampling with tempering: weigh the
// recent points, raise the temperature as far as they allow, fit a map there and
// draw from it. It needs nothing but the log-likelihood.
package adaptive

import (
	"context"
	"slices"

	"github.com/knothe-maps/knothe/internal/ablation"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/sample/pool"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
)

const (
	phase = "temper"
	// poorEfficiency marks a map that lacks a part of its target.
	poorEfficiency = 0.2
	// A map that Markov chains made is better than one from a pool that is worth less than this, until so many draws show it poor.
	leastAfterChains = 256
)

// Strategy gives up, once in a run, when its weights have collapsed.
type Strategy struct {
	// HasCollapsed says so, after so many rounds in a row that made little progress. If it is nil, they never do.
	HasCollapsed func(seen strategy.Situation, stalls int) bool
}

// State is the Strategy's.
type State struct {
	// Stalls counts the rounds in a row that made little progress.
	Stalls int `json:"stalls,omitempty"`
	// GaveUpAt, if positive, is the round at which the weights had collapsed.
	GaveUpAt int `json:"gave_up_at,omitempty"`
}

// Next implements strategy.Strategy.
func (s Strategy) Next(ctx context.Context, seen strategy.Situation, state *State) (strategy.Answer, error) {
	from, batch := seen.Base(), seen.PlainBatch()
	if seen.CanKeepMap(batch) && from.Screen == nil {
		d := history.Design{Aim: from.Aim, Map: from.Map, KeptMap: true, Proposal: from.Proposal}
		n := seen.Begin(&d, batch)
		return strategy.Planned(seen.Draw(d, n)), nil
	}
	p := pool.Of(seen.History, seen.Verdict.Strays)
	aim, isStall := nextAim(ctx, seen, p)
	if state.Stalls++; !isStall {
		state.Stalls = 0
	}
	d := history.Design{Phase: phase, Aim: aim, Map: from.Map}
	if aim != seen.Goal() && !seen.Budget().Affords(batch) {
		// After chains, theirs is the best map.
		d.Aim, d.Map, d.Rushed = seen.Goal(), seen.Last().Map, true
	} else if state.GaveUpAt == 0 && s.HasCollapsed != nil && s.HasCollapsed(seen, state.Stalls) {
		*state = State{GaveUpAt: len(seen.Rounds)}
		return strategy.GaveUp("the importance weights had collapsed"), nil
	}
	hasProvedPoor := seen.Sample != nil && seen.Sample.Spent >= leastAfterChains && seen.Sample.Efficiency < poorEfficiency
	if seen.MovedRounds() == 0 || hasProvedPoor || d.Ceiling != nil || p.ESS(d.Aim, p.Clip(d.Aim)) >= leastAfterChains {
		var err error
		if d.Map, err = p.Fit(ctx, seen.Maps, d.Aim, d.Map, seen.Rand); err != nil {
			return strategy.Answer{}, err
		}
	}
	n := seen.Begin(&d, batch)
	d.Proposal = proposalFor(ctx, seen, d)
	return strategy.Planned(seen.Draw(d, n)), nil
}

func nextAim(ctx context.Context, seen strategy.Situation, p pool.Pool) (aim history.Aim, isStall bool) {
	from := seen.Base()
	aim = history.Aim{Level: from.Level, Ceiling: ceiling(ctx, seen, p)}
	switch {
	case aim.Ceiling != nil:
		return aim, from.Ceiling != nil && from.Level*(*aim.Ceiling-*from.Ceiling) < 0.05
	case aim == seen.Goal():
		return aim, false
	}
	step := pool.UsualStep(seen.PlainBatch())
	if seen.Dim > 4 && seen.Dim <= 12 && from.Efficiency < 0.3 && ablation.Uses(ctx, ablation.SmallerSteps) {
		// A map that fits badly loses tails at every step, and needs the time to learn.
		step.OfBatch, step.OfPresent = 0.7, 0.8
	}
	aim.Level, isStall = p.Raise(from.Level, step)
	return aim, isStall
}

// ceiling returns a cap on the log-likelihood if the pool lags behind its target,
// as when the mass moves from a funnel's mouth to its tip at one temperature.
// Clipped weights would then shrink the map faster than it travels; a rising cap
// leads it there by densities that the pool does cover.
func ceiling(ctx context.Context, seen strategy.Situation, p pool.Pool) *float64 {
	from, batch := seen.Base(), seen.PlainBatch()
	enough := 0.2 * float64(batch)
	trouble := min(15, enough)
	if from.Ceiling != nil {
		trouble = enough
	}
	if from.Level == 0 || p.ESS(history.Aim{Level: from.Level}, weights.LightClip) >= trouble || !ablation.Uses(ctx, ablation.Ceiling) {
		return nil
	}
	values := history.Values(list.Filter(p.Points, history.Point.IsPossible))
	slices.Sort(values)
	for above := 8; above < min(len(values), batch); above += above / 4 {
		if capped := (history.Aim{Level: from.Level, Ceiling: &values[len(values)-above]}); p.ESS(capped, pool.GoalClip) >= enough {
			return capped.Ceiling
		}
	}
	// The pool is not yet worth a higher cap.
	return from.Ceiling
}

func proposalFor(ctx context.Context, seen strategy.Situation, d history.Design) proposal.Proposal {
	poorRounds := list.Count(seen.InPhase(history.Final), func(r *history.Round) bool { return r.Efficiency < poorEfficiency })
	switch {
	case d.Phase != history.Final:
		return proposal.Searching(d.Map).With(0.08, proposal.Widened(seen.Base().Map, 0.5)).With(0.02, proposal.Prior(seen.Dim))
	case seen.PriorSuffices(0.9):
		return proposal.Prior(seen.Dim)
	case poorRounds >= 2 && ablation.Uses(ctx, ablation.WiderDraws):
		// Such a posterior tends to have more beyond the map's edge.
		return proposal.Searching(d.Map).With(0.01, proposal.Prior(seen.Dim))
	}
	return proposal.Defensive(d.Map).With(0.01, proposal.Prior(seen.Dim))
}
