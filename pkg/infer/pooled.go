package infer

import (
	"context"
	"slices"

	"github.com/knothe-maps/knothe/pkg/internal/flow"
	"github.com/knothe-maps/knothe/pkg/internal/weights"
	"github.com/knothe-maps/knothe/pkg/layer"
)

const (
	// Weights are capped at these ranks for fitting, on the way and at the goal.
	clipOnTheWay = 25
	clipAtGoal   = 8
	// lightClip forgives a stray weight or two.
	lightClip = 3
	// patienceWithStalls is how many rounds the level may stand still.
	patienceWithStalls = 4
	// patienceWithPool bounds the rounds of a loop that crawls.
	patienceWithPool = 60
)

// planPooled is a round of the plain loop: weigh the pool, raise the level as
// far as it allows, fit a map there and draw from it.
func (r *run) planPooled(ctx context.Context, from *round) (draft, error) {
	if r.canKeepMap(from) && from.Screen == nil && !r.isProbing() {
		same := state{Level: from.Level, Map: from.Map, Proposal: from.Proposal, Scouts: from.Scouts, KeptMap: true}
		return r.draw(r.begin(finishing, same, r.finalRoundSize(false))), nil
	}
	p := r.pool()
	aim, sketch, err := r.leap(ctx, p, from, r.nextAim(p, from))
	switch {
	case err != nil:
		return draft{}, err
	case !r.isAtGoal(aim) && r.mustRush():
		aim = state{Level: r.bridge.goal(), Rushed: true}
	case r.isEvent():
		if err := r.checkReach(p, from, aim); err != nil {
			return draft{}, err
		}
	case !aim.Leapt && r.poolHasFailed(from, aim.Stalls):
		return r.startMoves(from)
	}
	if !aim.Leapt {
		if aim.Map, err = r.fitPool(ctx, p, aim, from.Map); err != nil {
			return draft{}, err
		}
	}
	return r.searchAround(p, from, aim, sketch), nil
}

// searchAround draws from the aim's map, and spends a part of the round on looking for other modes.
func (r *run) searchAround(p pool, from *round, aim state, sketch *guide) draft {
	scouts := r.scouts(aim.Map, aim.Level, from)
	aim.Scouts = scouts.indices()
	r.steer(scouts)
	domes := r.domes(p, aim, scouts)
	probes := r.probes(aim)
	aim.Probes, aim.Risen = probes.anchors, probes.hasRisen
	s, n := r.beginAt(aim, adapting, scouts.arePromising() || len(domes) > 0)
	if len(probes.draws) > 0 {
		s, n = r.begin(finishing, aim, r.wholeRound(max(r.batch(), 2*int(probes.size()))))
	}
	searches := append(scouts.proposal(r.isAtGoal(aim)), r.mirrors(s)...)
	if s.Leapt && from.Level == 1 && sketch.doubt <= tinyError && len(domes) == 0 && len(probes.draws) == 0 {
		return r.screened(s, n, sketch, searches, r.scoutShare(len(searches), n))
	}
	s.Proposal = r.proposalFor(s, from.Map).With(r.scoutShare(len(searches), n), searches).With(r.domeShare(domes, n)).
		With(min(0.5, probes.size()/float64(n)), probes.draws)
	return r.draw(s, n)
}

func (r *run) isAtGoal(aim state) bool { return aim.Level == r.bridge.goal() && aim.Ceiling == nil }

// nextAim raises the level until the pool is worth a part of a round. Clipping
// keeps the ESS above its rank at any level, so near that floor the level stays.
func (r *run) nextAim(p pool, from *round) state {
	aim := state{Level: from.Level, Ceiling: r.ceiling(p, from)}
	if aim.Ceiling != nil {
		if from.Ceiling != nil && from.Level*(*aim.Ceiling-*from.Ceiling) < 0.05 {
			aim.Stalls = from.Stalls + 1
		}
		return aim
	}
	if r.isAtGoal(aim) {
		return aim
	}
	floor := float64(max(8*clipOnTheWay/5, min(4*r.dim, r.batch()/4)))
	wanted := min(0.35*float64(r.batch()), 0.6*p.clippedESS(r.bridge, from.Level, clipOnTheWay))
	switch {
	case r.isEvent():
		wanted = min(wanted, 0.15*float64(r.batch()))
	case r.dim > 4 && r.dim <= 12 && r.efficiency(from) < 0.3:
		// A map that fits badly loses tails at every step, and needs the time to learn.
		wanted = min(0.7*float64(r.batch()), 0.8*p.clippedESS(r.bridge, from.Level, clipOnTheWay))
	}
	steady := 2 * p.clippedESS(r.bridge, from.Level, lightClip)
	acceptable := func(level float64) bool {
		// The heaviest few weights show when the target is moving away from the pool.
		return p.clippedESS(r.bridge, level, clipOnTheWay) >= max(wanted, floor) &&
			p.clippedESS(r.bridge, level, lightClip) >= 0.35*min(wanted, steady)
	}
	if acceptable(from.Level) {
		aim.Level = r.bridge.highest(from.Level, p.values(), acceptable)
	}
	if wanted < floor || aim.Level == from.Level {
		aim.Stalls = from.Stalls + 1
	}
	return aim
}

// ceiling returns a cap on the log-likelihood if the pool lags behind its target,
// as when the mass moves from a funnel's mouth to its tip at one temperature.
// Clipped weights would then shrink the map faster than it travels; a rising cap
// leads it there by densities that the pool does cover.
func (r *run) ceiling(p pool, from *round) *float64 {
	enough := 0.2 * float64(r.batch())
	trouble := min(15, enough)
	if from.Ceiling != nil {
		trouble = enough
	}
	if r.isEvent() || from.Level == 0 || p.clippedESS(r.bridge, from.Level, lightClip) >= trouble {
		return nil
	}
	values := p.values()
	slices.Sort(values)
	for above := 8; above < min(len(values), r.batch()); above += above / 4 {
		ceiling := values[len(values)-above]
		if ceiling > impossible && p.clippedESS(capped{ceiling: ceiling}, from.Level, clipAtGoal) >= enough {
			return &ceiling
		}
	}
	// The pool is not yet worth a higher cap.
	return from.Ceiling
}

// poolHasFailed says that importance weights have collapsed, on the way or at
// the goal. Particles get one try.
func (r *run) poolHasFailed(from *round, stalls int) bool {
	if r.count(inPhase(moving)) > 0 {
		return false
	}
	if from.Phase == finishing {
		return r.final != nil && r.final.rounds >= 8 && r.final.ess < 0.01*float64(r.final.spent) && r.final.efficiency < 0.05
	}
	return stalls > patienceWithStalls || r.count(inPhase(adapting)) > patienceWithPool+10*r.dim
}

func (r *run) fitPool(ctx context.Context, p pool, aim state, start *layer.Mixture) (*layer.Mixture, error) {
	// The lightest clipping that leaves enough to fit biases the map least toward its predecessors.
	clip := clipOnTheWay
	if r.isAtGoal(aim) || aim.Ceiling != nil {
		clip = clipAtGoal
	}
	for _, lighter := range []int{clipAtGoal, lightClip} {
		if p.clippedESS(r.bridgeOf(aim), aim.Level, lighter) >= float64(30+10*r.dim) {
			clip = lighter
		}
	}
	// A map made from many particles is better than one from a pool of a few heavy weights.
	if r.count(inPhase(moving)) > 0 && aim.Ceiling == nil && p.clippedESS(r.bridge, aim.Level, clip) < float64(r.swarmSize())/4 {
		return start, nil
	}
	sample := p.sample(r.bridgeOf(aim), aim.Level, clip)
	sample.Start, sample.Rough = start, !r.isAtGoal(aim) && r.dim > 4
	m, err := r.fitMap(ctx, sample)
	if err != nil || !r.isAtGoal(aim) {
		return m, err
	}
	sample.Start = m
	return r.polish(ctx, sample)
}

func (r *run) proposalFor(s state, previous *layer.Mixture) flow.Proposal {
	switch {
	case s.Phase == finishing && r.priorSuffices():
		return r.priorProposal()
	case r.isEvent():
		return r.eventProposal(s)
	case s.Phase == finishing && r.hasBeenHard():
		return searching(s.Map).With(0.02, r.earlier())
	case s.Phase == finishing:
		return defensive(s.Map).With(0.02, r.earlier())
	}
	return searching(s.Map).With(0.08, flow.Widened(previous, 0.5)).With(0.04, r.earlier())
}

// priorSuffices says that plain draws from the prior are as good as a map's.
// They are exact where the data say nothing, or an event is certain.
func (r *run) priorSuffices() bool {
	draws, enough := r.priorDraws(), 0.9
	if r.isEvent() {
		enough = 0.5
	}
	isFine := r.final == nil || r.final.efficiency > enough-0.1 && r.final.missed == 0
	return isFine && weights.ESS(r.logWeights(r.bridge.goal(), draws)) > enough*float64(len(draws))
}

// hasBeenHard says that several final rounds were poor. Such a posterior tends to
// have more beyond the map's edge, which is worth wider draws.
func (r *run) hasBeenHard() bool {
	return r.final != nil && r.count(func(past *round) bool { return past.Phase == finishing && r.efficiency(past) < 0.2 }) >= 2
}
