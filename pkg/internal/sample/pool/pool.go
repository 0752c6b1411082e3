// Package pool treats the points of recent rounds as one sample from the mixture
// of their proposals, as in adaptive multiple importance sampling. It says how
// far that sample can carry a run, and fits a map to it.
package pool

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/transport/mapfit"
	"github.com/knothe-maps/knothe/pkg/layer"
)

const (
	// These limits bound the cost of planning a round.
	mostRounds, mostPerRound = 10, 8192
	// HeavyClip is the rank at which weights are capped on the way.
	HeavyClip = 25
	// GoalClip is that rank at the goal.
	GoalClip = 8
)

// Pool holds points with the mixture's density as their LogDensity.
type Pool struct {
	history *history.History
	Points  []history.Point
}

// Of pools the latest rounds, the prior's draws, and the rounds that hold one of the strays.
func Of(h *history.History, strays []history.Point) Pool {
	var members []*history.Round
	for _, past := range slices.Backward(h.Rounds) {
		hasStray := slices.ContainsFunc(strays, func(p history.Point) bool { return p.Round == past.Index })
		if past.Origin == history.Drawn && !past.Missed && (len(members) < mostRounds || past.Phase == history.Explore || hasStray) {
			members = append(members, past)
		} else {
			past.Forget()
		}
	}
	slices.Reverse(members)
	p := Pool{history: h}
	for _, owner := range members {
		points := slices.Clone(list.First(owner.Points, mostPerRound))
		setMixtureDensity(points, owner, members)
		p.Points = append(p.Points, points...)
	}
	return p
}

// Single is the pool of one round alone.
func Single(h *history.History, r *history.Round) Pool { return Pool{history: h, Points: r.Points} }

func setMixtureDensity(points []history.Point, owner *history.Round, rounds []*history.Round) {
	total, count := slices.Repeat([]float64{math.Inf(-1)}, len(points)), 0.0
	for _, other := range rounds {
		size := float64(min(len(other.Points), mostPerRound))
		for i, v := range other.LogProposalAt(owner, len(points)) {
			// A screened round's density is known at its own points only. Elsewhere its proposal must serve.
			if other == owner {
				v = points[i].LogDensity
			}
			total[i] = weights.LogAdd(total[i], math.Log(size)+v)
		}
		count += size
	}
	for i, v := range total {
		points[i].LogDensity = v - math.Log(count)
	}
}

// LogWeights are the points' for an aim.
func (p Pool) LogWeights(aim history.Aim) []float64 { return p.history.LogWeights(aim, p.Points) }

// ESS is that for an aim, with the weights capped at a rank.
func (p Pool) ESS(aim history.Aim, clip int) float64 {
	return weights.ClippedESS(p.LogWeights(aim), clip)
}

// Step says how far a level may rise: until the pool is worth the given share of
// a batch, or of its present worth if that is less.
type Step struct {
	Batch              int
	OfBatch, OfPresent float64
}

// UsualStep leaves the pool worth about a third of a batch.
func UsualStep(batch int) Step { return Step{Batch: batch, OfBatch: 0.35, OfPresent: 0.6} }

// Raise returns the next level, and whether that is a stall. Clipping keeps the
// ESS above its rank at any level, so near that floor the level stays.
func (p Pool) Raise(from float64, step Step) (level float64, isStall bool) {
	ess := func(level float64, clip int) float64 { return p.ESS(history.Aim{Level: level}, clip) }
	floor := float64(max(8*HeavyClip/5, min(4*p.history.Dim, step.Batch/4)))
	wanted := min(step.OfBatch*float64(step.Batch), step.OfPresent*ess(from, HeavyClip))
	steady := 2 * ess(from, weights.LightClip)
	acceptable := func(level float64) bool {
		// The heaviest few weights show when the target is moving away from the pool.
		return ess(level, HeavyClip) >= max(wanted, floor) && ess(level, weights.LightClip) >= 0.35*min(wanted, steady)
	}
	if level = from; acceptable(from) {
		level = p.history.Bridge.Highest(from, history.Values(p.Points), acceptable)
	}
	return level, wanted < floor || level == from
}

// Sample is what a map for an aim is fitted to.
func (p Pool) Sample(aim history.Aim, clip int, start *layer.Mixture) mapfit.Sample {
	s := mapfit.NewSample(history.Normals(p.Points),
		list.Map(p.Points, func(at history.Point) float64 { return p.history.LogTarget(aim, at) }),
		list.Map(p.Points, func(at history.Point) float64 { return at.LogDensity }), clip)
	s.Start = start
	return s
}

// Clip is the lightest that leaves enough to fit, which biases a map least toward its predecessors.
func (p Pool) Clip(aim history.Aim) int {
	clip := HeavyClip
	if aim == p.history.Goal() || aim.Ceiling != nil {
		clip = GoalClip
	}
	for _, lighter := range []int{GoalClip, weights.LightClip} {
		if p.ESS(aim, lighter) >= float64(30+10*p.history.Dim) {
			clip = lighter
		}
	}
	return clip
}

// Fit returns the map that follows start. At the goal it has SoS layers.
func (p Pool) Fit(ctx context.Context, maps mapfit.Client, aim history.Aim, start *layer.Mixture, rng *rand.Rand) (*layer.Mixture, error) {
	sample, isAtGoal := p.Sample(aim, p.Clip(aim), start), aim == p.history.Goal()
	// In few dimensions a careful fit is cheap.
	sample.Rough = !isAtGoal && p.history.Dim > 4
	var err error
	if sample.Start, err = maps.Fit(ctx, sample, rng, mapfit.Split, mapfit.Single); err != nil || !isAtGoal {
		return sample.Start, err
	}
	return maps.Polish(ctx, sample)
}
