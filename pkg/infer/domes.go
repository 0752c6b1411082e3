package infer

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/flow"
	"github.com/knothe-maps/knothe/pkg/internal/weights"
)

// Above this dimension a quadratic needs more points than lie near one place.
const mostDomedDim = 20

// domes returns normal densities where the curvature of the target promises
// mass that the aim's map lacks, each weighted by its share of the target. A map
// that sits on a mode's flank gets too few draws to learn this from their weights.
func (r *run) domes(p pool, aim state, out scouts) flow.Proposal {
	if aim.Ceiling != nil || aim.Level == 0 {
		return nil
	}
	logMass := weights.LogMean(weights.Clip(p.logWeights(r.bridge, aim.Level), lightClip))
	covered := flow.Widened(aim.Map, 1)
	var found flow.Proposal
	for _, anchor := range slices.Concat(flow.Centres(aim.Map), each(out, func(s scout) []float64 { return s.centre }), normalsOf(r.at(r.last().Probes))) {
		dome, ok := r.domeNear(anchor, aim.Level)
		if !ok {
			continue
		}
		if dome.Weight = min(1, r.uncovered(dome, covered, logMass)); dome.Weight > noticeableMass/3 && !r.refutes(dome, aim.Level) {
			covered, found = append(covered, dome.Part), append(found, dome.Part)
		}
	}
	return found
}

// steer points each scout toward the top of its dome. A search around one
// point alone shrinks as it climbs, and stalls on a long slope.
func (r *run) steer(out scouts) {
	const mostReaches = 4
	for k, s := range out {
		if dome, ok := r.domeNear(s.centre, r.bridge.goal()); ok {
			step := floats.SubTo(make([]float64, r.dim), dome.Top, s.centre)
			out[k].ahead = floats.AddScaledTo(make([]float64, r.dim), s.centre, min(1, mostReaches*s.reach/floats.Norm(step, 2)), step)
		}
	}
}

// domeNear fits a dome to the points around an anchor, or else to the nearest few.
func (r *run) domeNear(anchor []float64, level float64) (flow.Dome, bool) {
	if r.isEvent() || r.dim > mostDomedDim {
		return flow.Dome{}, false
	}
	terms := flow.DomeTerms(r.dim)
	near := newNeighbours(2*terms + 6)
	for i := max(0, len(r.points)-4*pooledPerRound); i < len(r.points); i++ {
		if r.points[i].LogLikelihood > impossible {
			near.offer(i, squaredDistance(anchor, r.points[i].z))
		}
	}
	for _, count := range []int{near.most, terms + r.dim + 2} {
		if count > len(near.indices) {
			continue
		}
		points := r.at(near.indices[:count])
		if dome, ok := flow.FitDome(normalsOf(points), each(points, func(p point) float64 { return r.logTarget(level, p) })); ok {
			return dome, true
		}
	}
	return flow.Dome{}, false
}

// uncovered is the share of the target's mass that lies under a dome, where a density is far too low for it.
func (r *run) uncovered(dome flow.Dome, covered flow.Proposal, logMass float64) float64 {
	const draws, tooLow = 64, 4
	points := flow.Proposal{dome.Part}.Sample(draws, r.rng)
	heights, _ := dome.LogTarget(points)
	var count float64
	for i, logDensity := range covered.LogProb(points) {
		if heights[i]-logMass-logDensity > math.Log(tooLow) {
			count++
		}
	}
	return math.Exp(dome.LogMass-logMass) * count / draws
}

// refutes says that many of the evaluated points under a dome lie well below it.
func (r *run) refutes(dome flow.Dome, level float64) bool {
	points := r.points[max(0, len(r.points)-4*pooledPerRound):]
	heights, radii := dome.LogTarget(normalsOf(points))
	var under, below int
	for i, p := range points {
		if radii[i] < math.Sqrt(float64(r.dim))+1 {
			if under++; r.logTarget(level, p) < heights[i]-2 {
				below++
			}
		}
	}
	return below > 0 && 10*below > under
}

// domeShare gives the domes their mass of a round's n points, and each enough to be tested.
func (r *run) domeShare(domes flow.Proposal, n int) (share float64, weighted flow.Proposal) {
	for _, dome := range domes {
		dome.Weight = max(min(dome.Weight, 0.1), float64(2*r.dim+6)/float64(n))
		// A mode with heavy tails is wider than its top suggests.
		dome.Widths = []flow.Width{{Share: 0.6, Scale: 1}, {Share: 0.4, Scale: 1.6}}
		share, weighted = share+dome.Weight, append(weighted, dome)
	}
	return min(share, 0.3), weighted
}
