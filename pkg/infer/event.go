package infer

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/knothe-maps/knothe/pkg/internal/facet"
	"github.com/knothe-maps/knothe/pkg/internal/flow"
	"github.com/knothe-maps/knothe/pkg/internal/weights"
)

// leastProbability is where the search for an event ends.
const leastProbability = 1e-30

// NoEventError reports that no evaluated point was in the event.
type NoEventError struct {
	// Margin is the highest seen, at the parameters Closest.
	Margin      float64
	Closest     []float64
	Evaluations int
}

func (e *NoEventError) Error() string {
	return fmt.Sprintf("the event did not happen in %d evaluations, and the closest fell short by %.6g; "+
		"it is impossible, or too rare to find", e.Evaluations, math.Abs(e.Margin))
}

func (r *run) highestPoint() point {
	return slices.MaxFunc(r.points, func(a, b point) int { return cmp.Compare(a.LogLikelihood, b.LogLikelihood) })
}

func (r *run) noEvent() error {
	closest := r.highestPoint()
	return &NoEventError{Margin: closest.LogLikelihood, Closest: closest.x, Evaluations: len(r.points)}
}

// checkReach ends the search for an event that the levels are not approaching.
func (r *run) checkReach(p pool, from *round, aim state) error {
	level, stalls := aim.Level, aim.Stalls
	best := r.highestPoint().LogLikelihood
	if best > 0 {
		return nil
	}
	// Below a maximum of the margin, levels crowd together as they do nowhere else.
	headroom := best - level
	cornered := r.count(inPhase(adapting)) >= 3 && stalls == 0 && headroom < 0.5*(best-from.Level) && headroom < 1e-3*-best
	if cornered || stalls > 3*patienceWithStalls || weights.LogMean(p.logWeights(r.bridge, level)) < math.Log(leastProbability) {
		return r.noEvent()
	}
	return nil
}

// eventProposal pairs each map with the prior shifted onto it. Beyond an event's
// boundary the target has the prior's tails, which a fitted map's are too light for.
func (r *run) eventProposal(s state) flow.Proposal {
	shifted := flow.Shifted(s.Map, r.rng)
	if s.Phase == finishing {
		return defensive(s.Map).With(0.25, shifted).With(0.2, r.otherWays(s.Level)).With(0.03, r.earlier())
	}
	wide := flow.Widened(flow.Identity(r.dim), 1, flow.Width{Share: 1, Scale: 1.3 + 2/math.Sqrt(float64(r.dim))})
	return searching(s.Map).With(0.45, shifted).With(0.3, r.otherWays(s.Level)).With(min(0.15+0.2*float64(s.Stalls), 0.7), wide)
}

// otherWays shifts the prior toward each plane of the margin that promises a
// share of the event. A way of failing whose margin rises late is otherwise lost:
// it weighs next to nothing at the levels on the way.
func (r *run) otherWays(level float64) flow.Proposal {
	// A plane that is 2 further out is worth under a hundredth, and fitted ones are rough.
	const mostPoints, slack = 4000, 2
	points := slices.DeleteFunc(slices.Clone(thinned(r.points, mostPoints)), func(p point) bool { return math.Abs(p.LogLikelihood) >= -impossible })
	planes := facet.Fit(normalsOf(points), ownPool(points).values())
	var ways flow.Proposal
	for _, p := range planes {
		isPromising := !slices.ContainsFunc(planes, func(other facet.Plane) bool { return other.Distance(0)+slack < p.Distance(0) })
		if isPromising && math.Abs(p.Distance(level)) < 40 {
			ways = append(ways, flow.Ball(p.Nearest(level), 1, 1, flow.Width{Share: 1, Scale: 1}))
		}
	}
	return ways
}
