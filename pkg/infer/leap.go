package infer

import (
	"context"

	"github.com/knothe-maps/knothe/pkg/internal/flow"
	"github.com/knothe-maps/knothe/pkg/internal/weights"
)

const (
	// A sketch with a fair error may lead to a temperature within these multiples of the pool's.
	fairError           = 0.3
	leastLeap, mostLeap = 2, 8
	// One with a small error may lead anywhere, and to several modes.
	smallError = 0.05
	// One that is all but exact may also choose the final draws.
	tinyError = 0.01

	patienceWithFalls = 3
	// Where there are many modes, the rounds on the way are what finds the last of them.
	mostLeapingModes = 3
	// Above this a quadratic has more terms than a sketch has points.
	mostSketchedDim = 64
)

// leap returns an aim beyond the pool's, with its map, and the sketch that led
// there. The sketch is nil if none is good enough.
func (r *run) leap(ctx context.Context, p pool, from *round, aim state) (state, *guide, error) {
	if !r.mayLeap(from, aim) {
		return aim, nil, nil
	}
	sketches, err := r.sketches(ctx, p, aim.Level)
	if len(sketches) == 0 {
		return aim, nil, err
	}
	g, level := farthest(sketches, aim.Level, 1/float64(1+r.count(r.hasFallen)))
	if g.doubt > tinyError {
		if level < min(leastLeap*aim.Level, 1) || aim.Level == 1 || g.doubt > smallError && len(from.Map.Components()) > 1 {
			return aim, nil, nil
		}
		g.confine(from.Proposal, aim.Level, weights.LogMean(weights.Clip(p.logWeights(r.bridge, aim.Level), lightClip)))
	}
	a := annealer{run: r, guide: g, beta: level, step: 0.7, origin: searching(from.Map)}
	// A careful map would follow a rough sketch's errors, and lose the tails.
	m, err := a.approach(ctx, from.Map)
	if m != nil && level == 1 && g.doubt <= tinyError {
		m, err = a.refine(ctx, m)
	}
	// A sketch rounds off summits that it has hardly seen, and some would weigh nothing after the leap.
	if m == nil || g.doubt > smallError && len(m.Components()) > 1 {
		return aim, nil, err
	}
	return state{Level: level, Map: m, Leapt: true}, g, nil
}

// mayLeap spaces out the tries where they have not paid. At the goal a sketch
// is only for final draws that are poor.
func (r *run) mayLeap(from *round, aim state) bool {
	switch {
	case r.isEvent(), r.dim > mostSketchedDim, aim.Level == 0, aim.Ceiling != nil, from != r.last(),
		len(from.Map.Components()) > mostLeapingModes,
		r.count(inPhase(moving)) > 0, r.count(r.hasFallen) >= patienceWithFalls:
		return false
	case len(from.Probes) > 0:
		return false
	case aim.Level == 1 && from.Screen == nil && (r.final == nil || r.final.efficiency > 0.6 && !r.final.hasHeavyTail()):
		return false
	}
	return from.Leapt || from.Phase == exploring || len(r.rounds)%2 == 1
}

// farthest returns the sketch that can be trusted up to the highest temperature,
// when the tolerable errors are scaled by a factor. That is 0 if none serves even at base.
func farthest(sketches []sketch, base, lenience float64) (best *guide, level float64) {
	for _, s := range sketches {
		serves := func(beta float64) bool {
			e := s.errorAt(beta) / lenience
			return e < smallError || e < fairError && beta < mostLeap*base
		}
		reach := 0.0
		if serves(base) {
			reach = weights.LargestStep(base, serves)
		}
		if s.doubt = s.errorAt(max(reach, base)); best == nil || reach > level || reach == level && s.doubt < best.doubt {
			best, level = &s.guide, reach
		}
	}
	return best, level
}

// confine keeps a guide from promising mass where it has seen nothing: its
// density at a level, whose log mass is given, stays within a factor of the proposal's.
func (g *guide) confine(proposal flow.Proposal, level, logMass float64) {
	const logFactor = 7
	free := g.estimate
	g.estimate = func(normal [][]float64) []float64 {
		values := free(normal)
		for i, logDensity := range proposal.LogProb(normal) {
			values[i] = min(values[i], (logMass+logFactor+logDensity-flow.LogReference(normal[i]))/level)
		}
		return values
	}
}

// hasFallen says that a leap missed the mass at its level.
func (r *run) hasFallen(past *round) bool {
	return past.Leapt && weights.ESS(weights.Clip(r.logWeights(past.Level, r.pointsOf(past)), lightClip)) < 0.1*float64(past.size())
}
