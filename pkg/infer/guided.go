package infer

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/kernel"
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
		stage, size = finishing, r.finalRoundSize()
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

// screened draws many candidates, and picks n of them with probabilities that
// follow their weights under the surrogate. Every candidate keeps some chance,
// so a wrong surrogate makes the true weights uneven, but never biased.
func (r *run) screened(s state, n int, g *guide, scouts scouts) draft {
	// An exponent below 1 favours the tails, where the surrogate errs most.
	exponent, blindShare, surplus := 0.85, 0.015, 8
	s.Proposal = defensive(s.Map)
	if s.Phase != finishing {
		exponent, blindShare, s.Proposal = 0.6, 0.05, searching(s.Map)
	}
	blindShare += 0.05 * float64(min(s.Stalls, 4))
	s.Proposal = s.Proposal.With(0.1, r.earlier())
	if r.dim > 12 {
		surplus = 16
	}
	// Scouts must be heard whatever the surrogate thinks of them.
	scoutShare := 0.5 * scouts.share(n)
	unscouted := s.Proposal
	s.Proposal = s.Proposal.With(scoutShare, scouts.proposal())
	candidates := s.Proposal.Sample(max(min(surplus*n, 2*largestRound), 2048), r.rng)
	logProposal := s.Proposal.LogProb(candidates)
	odds := g.logTargets(s.Level, candidates)
	for i := range odds {
		odds[i] = exponent * logRatio(odds[i], logProposal[i])
	}
	odds = weights.Normalize(odds)
	floats.AddConst(blindShare/float64(len(odds)), odds)
	if scoutShare > 0 {
		for i, v := range unscouted.LogProb(candidates) {
			odds[i] += max(0, 1-(1-scoutShare)*math.Exp(v-logProposal[i])) / float64(len(odds))
		}
	}
	chances := weights.Inclusion(odds, n)
	picked := weights.Resample(chances, n, r.rng)
	s.Screen = &screen{
		Candidates: len(candidates), Form: g.form, Curvature: g.Curvature,
		Variance: max(0, 1/weights.PlainESS(chances)-1/float64(len(chances))),
		LogDensity: kernel.Wrap(1, n, each(picked, func(i int) float64 {
			return logProposal[i] + math.Log(chances[i]*float64(len(candidates))/float64(n))
		})),
	}
	return draft{state: s, normal: each(picked, func(i int) []float64 { return slices.Clone(candidates[i]) })}
}
