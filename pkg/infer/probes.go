package infer

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/flow"
	"github.com/knothe-maps/knothe/pkg/layer"
)

// patienceWithProbes is how many final rounds may carry them.
const patienceWithProbes = 12

// probes climb from strange points by Newton's method, as a part of the final
// rounds. One round measures slope and curvature in a small cloud around each
// anchor, and the next tries stations along the steps that these suggest.
type probes struct {
	anchors []int
	// draws has the expected number of draws as each part's weight.
	draws flow.Proposal
	// hasRisen says that a probe has climbed far, and is still on unknown ground.
	hasRisen bool
}

func (p probes) size() float64 {
	return floats.Sum(each(p.draws, func(part flow.Part) float64 { return part.Weight }))
}

// probes returns the next step of those under way, or else new ones, if there is new ground.
func (r *run) probes(aim state) probes {
	finals := r.finalRounds()
	if r.isEvent() || r.dim > mostDomedDim || !r.isAtGoal(aim) || aim.Rushed || len(finals) >= patienceWithProbes {
		return probes{}
	}
	var next probes
	m, from := knownModes(aim.Map), r.last()
	switch {
	case len(from.Probes) > 0:
		for _, anchor := range from.Probes {
			for _, station := range r.stations(anchor) {
				next.draws = append(next.draws, flow.Ball(station, 1e-3*r.cloudRadius(m, station), 1, flow.Width{Share: 1, Scale: 1}))
			}
		}
		return next
	case len(finals) >= 2 && len(finals[len(finals)-2].Probes) > 0:
		next.anchors = r.risen(finals[len(finals)-2].Probes, from, m)
		next.hasRisen = len(next.anchors) > 0
	}
	if !next.hasRisen && r.hasNewGround(m, finals) {
		const cloudPoints = 200
		next.anchors = r.strangers(m, min(max(cloudPoints/r.cloudSize(), 2), 4))
	}
	for _, i := range next.anchors {
		next.draws = append(next.draws, flow.Ball(r.points[i].z, r.cloudRadius(m, r.points[i].z), float64(r.cloudSize()), flow.Width{Share: 1, Scale: 1}))
	}
	return next
}

// hasNewGround says that the final rounds are about to begin, or that the map has
// gained a mode since probes last set out. Several modes are worth a second try anyway.
func (r *run) hasNewGround(m *layer.Mixture, finals []*round) bool {
	if len(finals) == 0 {
		return true
	}
	if r.efficiency(r.last()) < 0.3 {
		return false // the map is still taking in a mode, whose slopes would be the strangest
	}
	known, launches := finals[0].Map, 0
	for _, past := range finals {
		if len(past.Probes) > 0 && !past.Risen {
			known, launches = past.Map, launches+1
		}
	}
	// After particles the first final round has carried none.
	isDue := launches == 0 && len(finals) == 1 || launches == 1 && len(m.Components()) > 1
	return isDue || floats.Max(flow.Radii(knownModes(known), flow.Centres(m))) > math.Sqrt(float64(r.dim))+5
}

func (r *run) cloudSize() int { return flow.DomeTerms(r.dim) + r.dim + 2 }

// cloudRadius is small beside the way to the nearest known mode.
func (r *run) cloudRadius(m *layer.Mixture, z []float64) float64 {
	return max(1e-9, 0.02*math.Sqrt(nearestSquare(flow.Centres(m), z)/float64(r.dim)))
}

// risen returns each probe's best station in a round, unless that has gained little or lies on a known mode.
func (r *run) risen(anchors []int, tried *round, m *layer.Mixture) []int {
	strangeness, best := r.strangeness(m), floats.Max(each(r.points, func(p point) float64 { return r.logTarget(1, p) }))
	depth := func(i int) float64 { return best - r.logTarget(1, r.points[i]) }
	var next []int
	for _, anchor := range anchors {
		top := anchor
		for _, station := range r.stations(anchor) {
			if i := r.nearestIn(tried, station, 1)[0]; depth(i) < depth(top) {
				top = i
			}
		}
		isApart := nearestSquare(normalsOf(r.at(next)), r.points[top].z) > 0.05*nearestSquare(flow.Centres(m), r.points[top].z)
		if depth(top) < 0.7*depth(anchor) && depth(anchor) > 1 && strangeness[top] > leastStrangeness && isApart {
			next = append(next, top)
		}
	}
	return next
}

// isProbing says that the plain loop's next round would carry probes.
func (r *run) isProbing() bool {
	last := r.last()
	return len(r.Schedule) == 0 && !r.isGuided(last) && len(r.probes(last.state).draws) > 0
}
