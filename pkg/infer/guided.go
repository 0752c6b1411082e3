package infer

import (
	"context"

	"github.com/knothe-maps/knothe/pkg/internal/flow"
	"github.com/knothe-maps/knothe/pkg/internal/weights"
)

const (
	// A surrogate may raise the temperature until β times its error is this large,
	// by a factor within these bounds.
	tolerableError       = 1.5
	leastRise, mostRise  = 1.3, 12
	poorEfficiency       = 0.08
	patienceWithGuide    = 6
	patienceWithGuidance = 60
)

// isGuided says that the next round is the surrogate's. Once the plain loop has
// taken over, it stays.
func (r *run) isGuided(from *round) bool {
	if r.Observe == nil || r.isEvent() {
		return false
	}
	if from.Phase != exploring {
		return from.Screen != nil && !from.Leapt
	}
	hasPredictions := r.count(inPhase(exploring)) == len(r.rounds)-r.count(func(past *round) bool { return past.Rushed }) &&
		len(r.highestPoint().Predictions) > 0
	return hasPredictions && possibleAmong(r.points) >= 2*r.dim+16
}

// planGuided is a round chosen with a surrogate's help. It reports false if the
// surrogate is of no use.
func (r *run) planGuided(ctx context.Context, from *round) (next draft, ok bool, err error) {
	stalls := r.guidedStalls(from)
	if !r.mustRush() && r.guideHasFailed(from, stalls) {
		return draft{}, false, nil
	}
	g, err := r.train(ctx, from)
	if g == nil || err != nil {
		return draft{}, false, err
	}
	base, least := from.Level, leastRise
	if from.Phase == exploring {
		base, least = r.firstLevel(), 1
		// Predictions that are rough across the prior may hide a narrow mode.
		if more := r.furtherExploration(); more > 0 && r.dim <= 4 && base*g.doubt > 0.3 && !r.mustRush() {
			return r.explore(min(more, len(r.points))), true, nil
		}
	}
	level := g.level(base, least)
	rushed := level < 1 && r.mustRush()
	if rushed {
		level = 1
	}
	aim := state{Level: level, Map: from.Map, KeptMap: r.canKeepMap(from), Stalls: stalls, Rushed: rushed}
	var summits flow.Proposal
	if !aim.KeptMap {
		out := r.scouts(from.Map, from.Level, from)
		aim.Scouts = out.indices()
		a := annealer{run: r, guide: &g.guide, beta: level, step: 0.7}
		if aim.Map, summits, err = a.chart(ctx, from.Map, out); aim.Map == nil || err != nil {
			return draft{}, false, err
		}
	}
	s, n := r.beginAt(aim, guiding, len(summits) > 0)
	summits = append(summits, r.mirrors(s)...)
	next = r.screened(s, n, &g.guide, summits, min(0.3, float64(len(summits)*(3*r.dim+6))/float64(n)))
	next.Screen.Form, next.Screen.Curvature = g.form, g.Curvature
	return next, true, nil
}

// guidedStalls counts the poor rounds in a row, on the way or at the goal.
func (r *run) guidedStalls(from *round) int {
	switch {
	case from.Screen == nil || r.efficiency(from) >= poorEfficiency:
		return 0
	case from.Phase == finishing && r.count(inPhase(finishing)) == 1:
		return 1
	}
	return from.Stalls + 1
}

// guideHasFailed is more patient on the way, where rounds are small, and a
// surrogate in many dimensions is poor until the region has shrunk.
func (r *run) guideHasFailed(from *round, stalls int) bool {
	if from.Phase == finishing {
		return stalls > patienceWithGuide+r.dim/16
	}
	return stalls > patienceWithGuide+r.dim || r.count(inPhase(guiding)) > patienceWithGuidance
}

// firstLevel is the temperature at which a quarter of the prior's draws still count.
func (r *run) firstLevel() float64 {
	draws := r.priorDraws()
	return weights.LargestStep(0, func(beta float64) bool {
		return weights.ESS(r.logWeights(beta, draws)) >= 0.25*float64(possibleAmong(draws))
	})
}

// level is the temperature that follows base, and is at least that many times as high.
func (g *guide) level(base, least float64) float64 {
	level := min(max(tolerableError/g.doubt, least*base), mostRise*base)
	// A surrogate that is all but exact needs no rounds on the way.
	if level = max(level, 0.01/g.doubt); level > 0.7 {
		return 1
	}
	return level
}
