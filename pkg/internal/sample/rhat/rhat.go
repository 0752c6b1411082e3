// Package rhat tells whether Markov chains agree, as in Vehtari, Gelman, Simpson, Carpenter and Bürkner,
// "Rank-normalization, folding, and localization: an improved R-hat" (2021).
package rhat

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/normal"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
)

// LeastSteps is the shortest chain that can be split.
const LeastSteps = 4

// Worst returns the highest split R-hat of any coordinate, or of its distance from the median. It is NaN for chains that are too short.
func Worst(chains, steps, coordinates int, at func(chain, step, coordinate int) float64) float64 {
	const mostShown = 1000
	if steps < LeastSteps || chains < 2 {
		return math.NaN()
	}
	worst, half := 1.0, steps/2
	values := make([]float64, 2*chains*half)
	for k := range coordinates {
		for i := range values {
			values[i] = at(i/(2*half), steps%2+i%(2*half), k)
		}
		median := slices.Sorted(slices.Values(values))[len(values)/2]
		for _, r := range []float64{of(values, half), of(list.Map(values, func(v float64) float64 { return math.Abs(v - median) }), half)} {
			if r > worst {
				worst = min(r, mostShown)
			}
		}
	}
	return worst
}

// of takes the half chains one after another.
func of(values []float64, length int) float64 {
	var means, variances []float64
	for half := range slices.Chunk(normalScores(values), length) {
		mean, variance := stat.MeanVariance(half, nil)
		means, variances = append(means, mean), append(variances, variance)
	}
	return math.Sqrt(float64(length-1)/float64(length) + stat.Variance(means, nil)/stat.Mean(variances, nil))
}

// normalScores gives equal values their mean rank.
func normalScores(values []float64) []float64 {
	scores, rising := make([]float64, len(values)), order.Rising(values)
	for from := 0; from < len(rising); {
		to := from + 1
		for to < len(rising) && values[rising[to]] == values[rising[from]] {
			to++
		}
		score := normal.Quantile((float64(from+to+1)/2 - 0.375) / (float64(len(values)) + 0.25))
		for _, i := range rising[from:to] {
			scores[i] = score
		}
		from = to
	}
	return scores
}
