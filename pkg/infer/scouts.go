package infer

import (
	"cmp"
	"math"
	"slices"

	"github.com/knothe-maps/knothe/pkg/internal/flow"
	"github.com/knothe-maps/knothe/pkg/layer"
)

const (
	mostScouts = 24
	// Above this dimension a point's neighbours say little about it.
	mostScoutedDim = 10
	// patienceWithScouts is how many final rounds stay small for their sake.
	patienceWithScouts = 6
)

// scout is a search around an evaluated point that may lie on a mode which the
// map lacks. Such a mode can weigh nothing at this level and half at the goal.
type scout struct {
	index  int
	centre []float64
	// ahead, if known, is a place further up its slope.
	ahead []float64
	// reach is the distance to its neighbours, and rise its log-likelihood above theirs.
	reach, rise float64
	// hope is its log posterior density if it rose as much again, above the best known.
	hope float64
}

type scouts []scout

// scouts returns the local maxima of the likelihood that are still being
// climbed and that the map does not explain, and any strays of the final draws.
func (r *run) scouts(m *layer.Mixture, level float64, from *round) scouts {
	var found scouts
	witnesses := r.outliers(m, level)
	if r.final != nil {
		witnesses = append(witnesses, r.final.strays...)
	}
	for _, i := range witnesses {
		s, _ := r.survey(i, 0)
		found = append(found, s)
	}
	if r.dim <= mostScoutedDim && !r.isEvent() {
		found = append(found, r.peaks(r.unexplained(m, level, from), level, from)...)
	}
	slices.SortStableFunc(found, func(a, b scout) int { return cmp.Compare(b.hope, a.hope) })
	return found[:min(len(found), mostScouts)]
}

// arePromising says that a scout may be about to reach a density that matters.
func (all scouts) arePromising() bool { return len(all) > 0 && all[0].hope > -4 }

func (all scouts) indices() []int { return each(all, func(s scout) int { return s.index }) }

// scoutShare gives each of so many scouts enough of a round's n points to find a
// higher one. In more dimensions most peaks are chance, on the flank of a ridge.
func (r *run) scoutShare(count, n int) float64 {
	most := 0.35
	if r.count(inPhase(finishing)) >= patienceWithScouts/2 {
		most = 0.12
	}
	return min(most, max(0.08, 4/float64(r.dim*r.dim)), float64(count*(4*r.dim+8))/float64(n))
}

func (all scouts) proposal(isAtGoal bool) flow.Proposal {
	var balls flow.Proposal
	for _, s := range all {
		places := [][]float64{s.centre}
		if s.ahead != nil {
			places = append(places, s.ahead)
		}
		weight := 1.0
		if isAtGoal {
			// Most of the hopeless are on the outskirts of known modes.
			weight = 0.1 + 1/(1+max(0, -s.hope)/10)
		}
		for _, place := range places {
			balls = append(balls, flow.Ball(place, s.reach/math.Sqrt(float64(len(place))), weight/float64(len(places)),
				flow.Width{Share: 0.6, Scale: 0.7}, flow.Width{Share: 0.4, Scale: 0.25}))
		}
	}
	return balls
}
