// Package particles is sequential Monte Carlo on the model itself, with each
// Metropolis–Hastings step of all chains as one round. It is dear, but needs no
// importance weights until its map gives the first final draws.
package particles

import (
	"context"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/sample/pool"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/internal/sample/smc"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
	"github.com/knothe-maps/knothe/pkg/internal/transport/mapfit"
	"github.com/knothe-maps/knothe/pkg/layer"
)

const phase = "particles"

// Strategy ends early only if the cap is near, or its particles die out.
type Strategy struct{}

// State is the Strategy's. Its level and map are those of its last round.
type State struct {
	// Chains holds the point at which each chain stands.
	Chains []int `json:"chains,omitempty"`
	smc.Progress
}

// Next implements strategy.Strategy.
func (Strategy) Next(ctx context.Context, seen strategy.Situation, state *State) (strategy.Answer, error) {
	if !seen.Budget().Affords(seen.PlainBatch()) {
		return strategy.OutOfRuns(), nil
	}
	sampler, err := resume(seen, *state)
	if err != nil {
		return strategy.Answer{}, err
	}
	places, err := sampler.Next(ctx, seen.Rand)
	if *state = (State{}); err != nil || sampler.Map == nil {
		return strategy.GaveUp("the particles died out"), err
	}
	d := history.Design{Phase: phase, Aim: history.Aim{Level: sampler.T}, Map: sampler.Map, Proposal: sampler.Widen(sampler.Map)}
	if places == nil {
		d.Proposal = d.Proposal.With(0.01, proposal.Prior(seen.Dim))
		n := seen.Begin(&d, seen.PlainBatch())
		return strategy.Done("the particles had reached the posterior").After(seen.Draw(d, n)), nil
	}
	*state = State{Chains: list.Map(sampler.Particles, func(p smc.Particle) int { return p.ID }), Progress: sampler.Progress}
	d.Origin, d.Unfinished = history.Moved, true
	seen.Limit(&d, len(places))
	return strategy.Planned(&strategy.Plan{Design: d, Normal: places}), nil
}

// resume returns the sampler that has heard of its last round, or else a new one.
func resume(seen strategy.Situation, state State) (*smc.Sampler, error) {
	particlesAt := func(points []history.Point) []smc.Particle {
		return list.Map(points, func(p history.Point) smc.Particle {
			return smc.Particle{Z: p.Z, LogStart: seen.LogTarget(history.Aim{}, p), LogEnd: seen.LogResult(p), ID: p.Index}
		})
	}
	s := &smc.Sampler{Progress: state.Progress, Settings: smc.Settings{
		// A small swarm drifts away from the target.
		Size: seen.Whole(min(max(1024, 40*seen.Dim), 4096)), Kept: 0.5, LeastMoves: 3, Widen: proposal.Defensive, Settles: true,
		Fit: func(ctx context.Context, sample mapfit.Sample, isLast bool) (*layer.Mixture, error) {
			sample.Rough = !isLast
			return seen.Maps.Fit(ctx, sample, seen.Rand, mapfit.Split, mapfit.Single)
		},
	}}
	if len(state.Chains) == 0 {
		var points []history.Point
		s.T, s.Map, points = start(seen, s.Size)
		s.Particles, s.Step = particlesAt(points), 0.5
		return s, nil
	}
	moves := list.Last(list.Filter(seen.Rounds, func(r *history.Round) bool { return r.Origin == history.Moved }), 1)
	if len(moves) == 0 || !seen.Holds(state.Chains) || len(moves[0].Points) > len(state.Chains) {
		return nil, history.ErrForeign
	}
	s.T, s.Map, s.Particles = moves[0].Level, moves[0].Map, particlesAt(list.Pick(seen.Points, state.Chains))
	s.Tell(particlesAt(moves[0].Points), seen.Rand)
	return s, nil
}

// start resamples the last level whose draws were sound. Those after it are where the weights failed.
func start(seen strategy.Situation, size int) (level float64, m *layer.Mixture, points []history.Point) {
	sound, latest := seen.Sampled()[0], seen.Base().Level
	drawn := list.Filter(seen.Rounds, func(r *history.Round) bool { return r.Origin == history.Drawn && r.Ceiling == nil })
	for _, past := range drawn {
		// The copies of a handful of points would never spread out again.
		if past.Level < latest && past.Efficiency > 0.1 && past.Efficiency*float64(len(past.Points)) > float64(2*seen.Dim) {
			sound = past
		}
	}
	points = history.PointsOf(list.Filter(drawn, func(r *history.Round) bool { return r.Level == sound.Level }))
	w := weights.Normalize(weights.Clip(seen.LogWeights(sound.Aim, points), pool.GoalClip))
	return sound.Level, sound.Map, list.Pick(points, weights.Resample(w, size, seen.Rand))
}
