package infer

import (
	"context"

	"github.com/knothe-maps/knothe/pkg/internal/flow"
	"github.com/knothe-maps/knothe/pkg/layer"
)

const (
	// Weights are capped at these ranks for fitting, on the way and at the goal.
	clipOnTheWay = 25
	clipAtGoal   = 8
	// patienceWithStalls is how many rounds the level may stand still.
	patienceWithStalls = 4
	// patienceWithPool bounds the rounds of a loop that crawls.
	patienceWithPool = 60
)

// planPooled is a round of the plain loop: weigh the pool, raise the level as
// far as it allows, fit a map there and draw from it.
func (r *run) planPooled(ctx context.Context, from *round) (draft, error) {
	if r.canKeepMap(from) {
		s, n := r.begin(finishing, from.Level, r.finalRoundSize(nil))
		s.Map, s.Proposal, s.KeptMap = from.Map, from.Proposal, true
		return r.draw(s, n), nil
	}
	p := r.pool()
	level, stalls := r.nextLevel(p, from)
	rushed := level < r.bridge.goal() && r.mustRush()
	switch {
	case rushed:
		level = r.bridge.goal()
	case r.isEvent():
		if err := r.checkReach(p, from, level, stalls); err != nil {
			return draft{}, err
		}
	case r.poolHasFailed(from, stalls):
		return r.startMoves(from)
	}
	m, err := r.fitPool(ctx, p, level, from.Map)
	if err != nil {
		return draft{}, err
	}
	scouts := r.scouts(m, level, from)
	stage, size := adapting, r.batch()
	switch {
	case rushed:
		stage, size = finishing, r.room()
	case level == r.bridge.goal():
		stage, size = finishing, r.finalRoundSize(scouts)
	}
	s, n := r.begin(stage, level, size)
	s.Map, s.Stalls, s.Rushed, s.Scouts = m, stalls, rushed, scouts.indices()
	s.Proposal = r.proposalFor(s, from.Map).With(scouts.share(n), scouts.proposal())
	return r.draw(s, n), nil
}

// nextLevel raises the level until the pool is worth a part of a round. Clipping
// keeps the ESS above its rank at any level, so near that floor the level stays.
func (r *run) nextLevel(p pool, from *round) (level float64, stalls int) {
	if from.Level == r.bridge.goal() {
		return from.Level, 0
	}
	floor := float64(max(8*clipOnTheWay/5, min(4*r.dim, r.batch()/4)))
	wanted := min(0.35*float64(r.batch()), 0.6*p.clippedESS(r.bridge, from.Level, clipOnTheWay))
	if r.isEvent() {
		wanted = min(wanted, 0.15*float64(r.batch()))
	}
	level = from.Level
	if acceptable := func(level float64) bool { return p.clippedESS(r.bridge, level, clipOnTheWay) >= max(wanted, floor) }; acceptable(level) {
		level = r.bridge.highest(level, each(p.points, func(p point) float64 { return p.LogLikelihood }), acceptable)
	}
	if wanted < floor || level == from.Level {
		return level, from.Stalls + 1
	}
	return level, 0
}

// poolHasFailed says that importance weights have collapsed, on the way or at
// the goal. Particles get one try.
func (r *run) poolHasFailed(from *round, stalls int) bool {
	if r.count(inPhase(moving)) > 0 {
		return false
	}
	if from.Phase == finishing {
		return r.final != nil && r.final.rounds >= 8 && r.final.ess < 0.01*float64(r.final.spent)
	}
	return stalls > patienceWithStalls || r.count(inPhase(adapting)) > patienceWithPool
}

func (r *run) fitPool(ctx context.Context, p pool, level float64, start *layer.Mixture) (*layer.Mixture, error) {
	clip := clipOnTheWay
	if level == r.bridge.goal() {
		clip = clipAtGoal
	}
	// A map made from many particles is better than one from a pool of a few heavy weights.
	if r.count(inPhase(moving)) > 0 && p.clippedESS(r.bridge, level, clip) < float64(r.swarmSize())/2 {
		return start, nil
	}
	sample := p.sample(r.bridge, level, clip)
	sample.Start = start
	m, err := r.fitMap(ctx, sample)
	if err != nil || level < r.bridge.goal() {
		return m, err
	}
	sample.Start = m
	return r.polish(ctx, sample)
}

func (r *run) proposalFor(s state, previous *layer.Mixture) flow.Proposal {
	switch {
	case r.isEvent():
		return r.eventProposal(s)
	case s.Phase == finishing:
		return defensive(s.Map).With(0.02, r.earlier())
	}
	return searching(s.Map).With(0.08, flow.Widened(previous, 0.5)).With(0.04, r.earlier())
}
