// Package weights does the arithmetic of importance weights, which it takes as
// logarithms that may be -Inf.
package weights

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
)

// Normalize returns weights that sum to 1, or zeros if none is positive.
func Normalize(logWeights []float64) []float64 {
	w := make([]float64, len(logWeights))
	if len(w) == 0 {
		return w
	}
	largest := floats.Max(logWeights)
	if math.IsInf(largest, -1) {
		return w
	}
	for i, v := range logWeights {
		w[i] = math.Exp(v - largest)
	}
	floats.Scale(1/floats.Sum(w), w)
	return w
}

// ESS returns Kish's effective sample size, (Σw)²/Σw².
func ESS(logWeights []float64) float64 { return PlainESS(Normalize(logWeights)) }

// PlainESS is ESS for weights that are not logarithms.
func PlainESS(w []float64) float64 {
	sum := floats.Sum(w)
	if !(sum > 0) {
		return 0
	}
	var squares float64
	for _, v := range w {
		squares += (v / sum) * (v / sum)
	}
	return 1 / squares
}

// LogMean returns the log of the mean weight.
func LogMean(logWeights []float64) float64 {
	if len(logWeights) == 0 {
		return math.Inf(-1)
	}
	return floats.LogSumExp(logWeights) - math.Log(float64(len(logWeights)))
}

// Clip returns the weights capped at the rank-th largest, or at the smallest
// positive one if there are fewer. The ESS is then about rank or more.
func Clip(logWeights []float64, rank int) []float64 {
	top := make([]float64, 0, rank+1) // ascending
	for _, v := range logWeights {
		if math.IsInf(v, -1) || len(top) == rank && v <= top[0] {
			continue
		}
		at, _ := slices.BinarySearch(top, v)
		if top = slices.Insert(top, at, v); len(top) > rank {
			top = slices.Delete(top, 0, 1)
		}
	}
	clipped := slices.Clone(logWeights)
	if len(top) > 0 {
		for i, v := range clipped {
			clipped[i] = min(v, top[0])
		}
	}
	return clipped
}

// Resample returns n indices in ascending order by systematic resampling: each
// appears n times its share of w, rounded up or down.
func Resample(w []float64, n int, rng *rand.Rand) []int {
	indices := make([]int, 0, n)
	step := floats.Sum(w) / float64(n)
	offset, cumulative, last := rng.Float64(), 0.0, 0
	for i, v := range w {
		if !(v > 0) {
			continue
		}
		cumulative, last = cumulative+v, i
		for len(indices) < n && (float64(len(indices))+offset)*step < cumulative {
			indices = append(indices, i)
		}
	}
	for len(indices) < n { // rounding can leave the last one out
		indices = append(indices, last)
	}
	return indices
}

// Inclusion returns probabilities that sum to n, are at most 1, and otherwise
// follow w. Resample then picks n distinct indices with these probabilities. At
// least n of the weights must be positive.
func Inclusion(w []float64, n int) []float64 {
	sorted := slices.Clone(w)
	slices.Sort(sorted)
	floats.CumSum(sorted, sorted)
	var scale float64
	for certain := range n {
		last := len(w) - 1 - certain
		scale = float64(n-certain) / sorted[last]
		if last == 0 || scale*(sorted[last]-sorted[last-1]) <= 1 {
			break
		}
	}
	p := make([]float64, len(w))
	for i, v := range w {
		p[i] = min(1, scale*v)
	}
	return p
}

// Quantile returns the smallest value at which the weights' running share reaches p.
func Quantile(p float64, values, w []float64) float64 { return Quantiles(values, w, p)[0] }

// Quantiles is Quantile for several shares, with one sorting.
func Quantiles(values, w []float64, shares ...float64) []float64 {
	rising := order.Rising(values)
	return list.Map(shares, func(p float64) float64 {
		remaining := p * floats.Sum(w)
		for _, at := range rising {
			if remaining -= w[at]; remaining <= 0 && w[at] > 0 {
				return values[at]
			}
		}
		return slices.Max(values)
	})
}

// LargestStep returns about the largest exponent in [from, 1] that is
// acceptable. It bisects the log of the step, which may be tiny.
func LargestStep(from float64, acceptable func(exponent float64) bool) float64 {
	if acceptable(1) {
		return 1
	}
	low, high := -250.0, math.Log(1-from)
	for range 14 {
		if middle := (low + high) / 2; acceptable(from + math.Exp(middle)) {
			low = middle
		} else {
			high = middle
		}
	}
	return from + math.Exp(low)
}

// LogAdd returns log(eᵃ + eᵇ).
func LogAdd(a, b float64) float64 {
	if a < b {
		a, b = b, a
	}
	if !(a-b < 37) {
		return a
	}
	return a + math.Log(1+math.Exp(b-a))
}

// LogRatio is a - b, but gives no weight where the density b has vanished.
func LogRatio(a, b float64) float64 {
	if math.IsInf(b, -1) {
		return b
	}
	return a - b
}

// RelativeVariance is that of the weights' mean.
func RelativeVariance(logWeights []float64) float64 {
	return max(0, 1/ESS(logWeights)-1/float64(len(logWeights)))
}

// LightClip is the rank for Clip that forgives a stray weight or two.
const LightClip = 3

// ClippedESS is the ESS of the weights once they are capped at a rank.
func ClippedESS(logWeights []float64, rank int) float64 { return ESS(Clip(logWeights, rank)) }
