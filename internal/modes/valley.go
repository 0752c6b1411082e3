package modes

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"
)

const (
	bins = 256
	// A valley holds at most this share of what a window of its width holds on either side. Two like normal modes need to be 4.6 sds apart.
	mostDepth = 0.2
	// Its width is at least this many sds of the narrower side. At a finer scale, the rims of a ring would pass for peaks.
	leastWidth = 1.2
)

// A valley is a window along a direction. Its score is its depth in standard errors, and 0 if there is none.
type valley struct{ at, width, score float64 }

// sums are those over some draws of the weight, its square, and the weighted place and its square.
type sums struct{ mass, squares, first, second float64 }

func (s sums) plus(t sums, sign float64) sums {
	return sums{s.mass + sign*t.mass, s.squares + sign*t.squares, s.first + sign*t.first, s.second + sign*t.second}
}

func (s sums) sd() float64 { return math.Sqrt(max(0, s.second/s.mass-s.first*s.first/(s.mass*s.mass))) }

func (s sums) scoreAbove(t sums) float64 { return (s.mass - t.mass) / math.Sqrt(s.squares+t.squares) }

// A histogram has the sums over all bins before each edge. Places count bins from lo.
type histogram struct {
	before   [bins + 1]sums
	lo, step float64
}

func newHistogram(places, weights []float64, tail float64) *histogram {
	sorted, sortedWeights := slices.Clone(places), slices.Clone(weights)
	stat.SortWeighted(sorted, sortedWeights)
	h := &histogram{lo: stat.Quantile(tail, stat.Empirical, sorted, sortedWeights)}
	h.step = (stat.Quantile(1-tail, stat.Empirical, sorted, sortedWeights) - h.lo) / (bins - 1)
	for i, place := range places {
		if u, w := (place-h.lo)/h.step, weights[i]; u >= 0 && u < bins {
			h.before[int(u)+1] = h.before[int(u)+1].plus(sums{w, w * w, w * u, w * u * u}, 1)
		}
	}
	for k := range bins {
		h.before[k+1] = h.before[k+1].plus(h.before[k], 1)
	}
	return h
}

func (h *histogram) between(from, to int) sums {
	return h.before[min(to, bins)].plus(h.before[max(from, 0)], -1)
}

// deepestValley takes weights that sum to 1, of which at least a share must lie on each side.
func deepestValley(places, weights []float64, least float64) (best valley) {
	if !(least < 0.5) || math.IsNaN(stat.Mean(places, weights)*0) {
		return best
	}
	h := newHistogram(places, weights, least/5)
	for width := 2; width < bins; width += (width + 2) / 3 {
		// peaks[0][k] is the fullest window that ends by the edge k, and peaks[1][k] the fullest that begins there or later.
		var peaks [2][bins + 1]sums
		for k := 1; k <= bins; k++ {
			peaks[0][k], peaks[1][bins-k] = fuller(peaks[0][k-1], h.between(k-width, k)), fuller(peaks[1][bins-k+1], h.between(bins-k, bins-k+width))
		}
		for from := 1; from+width < bins; from++ {
			floor, left, right := h.between(from, from+width), peaks[0][from], peaks[1][from+width]
			below, above := h.between(0, from+width/2), h.between(from+width/2, bins)
			if floor.mass > mostDepth*min(left.mass, right.mass) || min(below.mass, above.mass) < least || float64(width) < leastWidth*min(below.sd(), above.sd()) {
				continue
			}
			if score := min(left.scoreAbove(floor), right.scoreAbove(floor)); score > best.score {
				best = valley{at: h.lo + h.step*h.emptiest(from, from+width), width: h.step * float64(width), score: score}
			}
		}
	}
	return best
}

func fuller(a, b sums) sums {
	if b.mass > a.mass {
		return b
	}
	return a
}

// emptiest returns the middle of the emptiest third of a window.
func (h *histogram) emptiest(from, to int) float64 {
	width := max(1, (to-from)/3)
	best := (from + to - width) / 2
	for k := from; k+width <= to; k++ {
		if h.between(k, k+width).mass < h.between(best, best+width).mass-1e-12 {
			best = k
		}
	}
	return float64(best) + float64(width)/2
}

// isBridged says that the posterior's density is about as high at the draws in the valley as at
// the others on their side. The valley is then only where a ridge runs along the direction.
func (v valley) isBridged(places, weights, logDensities []float64) bool {
	const leastDraws, clearDrop = 2, 0.5
	var inside, outside [2]sums
	for i, place := range places {
		sides, side, w := &outside, 0, weights[i]
		if math.Abs(place-v.at) < v.width/2 {
			sides = &inside
		}
		if place >= v.at {
			side = 1
		}
		sides[side] = sides[side].plus(sums{mass: w, squares: w * w, first: w * logDensities[i]}, 1)
	}
	both := inside[0].plus(inside[1], 1)
	expected := inside[0].mass*outside[0].first/outside[0].mass + inside[1].mass*outside[1].first/outside[1].mass
	return both.mass*both.mass >= leastDraws*both.squares && both.first > expected-clearDrop*both.mass
}
