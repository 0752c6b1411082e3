package infer

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/flow"
	"github.com/knothe-maps/knothe/pkg/internal/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/order"
	"github.com/knothe-maps/knothe/pkg/layer"
)

// outliers returns a few high points, never yet scouted, that lie far outside the map.
// On a mode close beside another they need not beat their neighbours.
func (r *run) outliers(m *layer.Mixture, level float64) []int {
	const most, surprise = 4, 6
	if r.isEvent() || r.dim > mostScoutedDim || level < r.bridge.goal() || r.count(inPhase(finishing)) >= patienceWithScouts {
		return nil
	}
	heights := each(r.points, func(p point) float64 { return r.logTarget(level, p) })
	best := floats.Max(heights)
	high := slices.DeleteFunc(order.Falling(heights), func(i int) bool {
		return !(best-heights[i] < float64(r.dim)/2+5) || r.count(func(past *round) bool { return past.Phase == finishing && slices.Contains(past.Scouts, i) }) > 0
	})
	var found []int
	for k, radius := range flow.Radii(m, normalsOf(r.at(high))) {
		if radius*radius/2 > best-heights[high[k]]+surprise && len(found) < most {
			found = append(found, high[k])
		}
	}
	return found
}

// unexplained returns the recent points and former scouts at which the posterior
// is far denser than the map.
func (r *run) unexplained(m *layer.Mixture, level float64, from *round) []int {
	var candidates []int
	for _, past := range r.rounds {
		// Later points may have revealed a valley beside an early one.
		isDue := level == r.bridge.goal() && r.dim <= 4 && r.count(inPhase(finishing)) < 3
		if isDue || past == from || past.Phase == exploring && from.Phase == exploring {
			for i := past.from; i < past.from+len(r.pooledOf(past)); i++ {
				candidates = append(candidates, i)
			}
		}
	}
	candidates = slices.DeleteFunc(append(candidates, from.Scouts...), func(i int) bool { return r.points[i].LogLikelihood <= impossible })
	slices.Sort(candidates)
	candidates = slices.Compact(candidates)
	if level < r.bridge.goal() {
		return candidates // a map on the way may cover a peak that it is about to lose
	}
	normal := normalsOf(r.at(candidates))
	radii, excess := flow.Radii(m, normal), flow.Widened(m, 1).LogProb(normal)
	bulk := math.Sqrt(float64(r.dim)) + 1.5
	var typical []float64
	for k, i := range candidates {
		if excess[k] = r.logTarget(level, r.points[i]) - excess[k]; radii[k] < bulk {
			typical = append(typical, excess[k])
		}
	}
	if len(typical) == 0 {
		return candidates
	}
	slices.Sort(typical)
	var kept []int
	for k, i := range candidates {
		if excess[k] > typical[len(typical)*3/4]+2 {
			kept = append(kept, i)
		}
	}
	return kept
}

// peaks keeps the candidates that beat their neighbours, unless they are
// at the top of their hill.
func (r *run) peaks(candidates []int, level float64, from *round) scouts {
	count := r.neighbourCount()
	if level == r.bridge.goal() && r.dim <= 4 && from.Phase != finishing && !r.isGuided(from) {
		// On the slope of a wide mode, a narrow one's flank beats only its closest neighbours.
		count = r.dim + 1
	}
	surveyed := make(scouts, len(candidates))
	kernel.InChunks(len(candidates), 64, func(first, end int) {
		for k := first; k < end; k++ {
			if s, isPeak := r.survey(candidates[k], count); isPeak {
				surveyed[k] = s
			}
		}
	})
	best := floats.Max(each(r.points, func(p point) float64 { return r.logTarget(1, p) }))
	var found scouts
	for _, s := range surveyed {
		// One failed search does not yet show that a new peak is flat.
		steep := 0.5*float64(r.dim) + 1
		if born := r.rounds[r.points[s.index].round]; born == from || born.Phase == exploring && from.Phase == exploring {
			steep = 0.5
		}
		if s.centre != nil && s.rise > steep && s.reach > 1e-9 {
			s.hope = r.logTarget(1, r.points[s.index]) + min(s.rise, 1e6) - best
			found = append(found, s)
		}
	}
	return found
}

func (r *run) neighbourCount() int { return min(4*r.dim-1, 3*r.dim+4) }

// survey compares a point with its neighbours, and says whether it beats so many of the nearest.
func (r *run) survey(index, toBeat int) (s scout, isPeak bool) {
	centre := &r.points[index]
	near := newNeighbours(r.neighbourCount())
	higher := math.Inf(1)
	for i := max(0, len(r.points)-4*pooledPerRound); i < len(r.points); i++ {
		if other := &r.points[i]; i != index {
			distance := squaredDistance(centre.z, other.z)
			near.offer(i, distance)
			if other.LogLikelihood >= centre.LogLikelihood && distance < higher {
				higher = distance
			}
		}
	}
	if len(near.indices) == 0 || toBeat > 0 && higher <= near.squares[min(toBeat, len(near.squares))-1] {
		return scout{index: index, centre: centre.z, reach: 1}, false
	}
	values := each(near.indices, func(i int) float64 { return r.points[i].LogLikelihood })
	slices.Sort(values)
	return scout{
		index: index, centre: centre.z, reach: max(math.Sqrt(near.squares[len(near.squares)/3]), 1e-12),
		rise: centre.LogLikelihood - values[len(values)*2/3],
	}, true
}
