package infer

import (
	"context"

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
		return from.Screen != nil
	}
	hasPredictions := r.count(inPhase(exploring)) == len(r.rounds)-r.count(func(past *round) bool { return past.Rushed }) &&
		len(r.highestPoint().Predictions) > 0
	return hasPredictions && possibleAmong(r.points) >= 2*r.dim+16
}

// planGuided is a round chosen with a surrogate's help. It reports false if the
// surrogate is of no use.
func (r *run) planGuided(ctx context.Context, from *round) (next draft, ok bool, err error) {
	stalls := 0
	if from.Screen != nil && r.efficiency(from) < poorEfficiency {
		stalls = from.Stalls + 1
	}
	if !r.mustRush() && (stalls > patienceWithGuide+r.dim/8 || r.count(inPhase(guiding)) > patienceWithGuidance) {
		return draft{}, false, nil
	}
	g, err := r.train(ctx, from)
	if g == nil || err != nil {
		return draft{}, false, err
	}
	level := r.guidedLevel(g, from)
	if from.Phase == exploring && r.dim <= 4 && r.firstLevel()*g.doubt > 0.3 && r.furtherExploration() > 0 && !r.mustRush() {
		// Predictions that are rough across the prior may hide a narrow mode.
		return r.explore(min(r.furtherExploration(), len(r.points))), true, nil
	}
	rushed := level < 1 && r.mustRush()
	if rushed {
		level = 1
	}
	m, scouts, kept := from.Map, r.scouts(from.Map, from.Level, from), r.canKeepMap(from)
	if !kept {
		a := annealer{run: r, guide: g, beta: level, step: 0.7, origin: searching(from.Map).With(0.3*scouts.share(r.batch()), scouts.proposal())}
		particles := min(400+100*r.dim, 4000)
		if m, err = a.approach(ctx, m, particles); m != nil && level == 1 {
			m, err = a.refine(ctx, m, 5*particles)
		}
		if m == nil || err != nil {
			return draft{}, false, err
		}
	}
	stage, size := guiding, r.batch()
	switch {
	case rushed:
		stage, size = finishing, r.room()
	case level == 1:
		// Particles have followed the scouts already, so there is no need to wait for them.
		stage, size = finishing, r.finalRoundSize(nil)
	}
	s, n := r.begin(stage, level, size)
	s.Map, s.KeptMap, s.Stalls, s.Rushed, s.Scouts = m, kept, stalls, rushed, scouts.indices()
	return r.screened(s, n, g, scouts), true, nil
}

// firstLevel is the temperature at which a quarter of the prior's draws still count.
func (r *run) firstLevel() float64 {
	draws := r.priorDraws()
	return weights.LargestStep(0, func(beta float64) bool {
		return weights.ESS(r.logWeights(beta, draws)) >= 0.25*float64(possibleAmong(draws))
	})
}

func (r *run) guidedLevel(g *guide, from *round) float64 {
	base, least := from.Level, leastRise
	if from.Phase == exploring {
		base, least = r.firstLevel(), 1
	}
	level := min(max(tolerableError/g.doubt, least*base), mostRise*base)
	// A surrogate that is all but exact needs no rounds on the way.
	if level = max(level, 0.01/g.doubt); level > 0.7 {
		return 1
	}
	return level
}
