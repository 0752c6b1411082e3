package weights

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// ParetoK estimates the shape of the weights' upper tail, as in Vehtari,
// Simpson, Gelman, Yao and Gabry, "Pareto smoothed importance sampling" (2024).
// Weights have 1/k finite moments. It is NaN for fewer than 25 weights or so,
// and 0 if the largest are mostly equal, so that there is no tail to fit.
func ParetoK(logWeights []float64) float64 {
	n := len(logWeights)
	length := int(math.Ceil(min(0.2*float64(n), 3*math.Sqrt(float64(n)))))
	if length < 5 {
		return math.NaN()
	}
	sorted := slices.Clone(logWeights)
	slices.Sort(sorted)
	largest := sorted[n-1]
	threshold := math.Exp(sorted[n-length-1] - largest)
	excess := make([]float64, length)
	for i, v := range sorted[n-length:] {
		excess[i] = math.Exp(v-largest) - threshold
	}
	quartile := excess[int(float64(length)/4+0.5)-1]
	switch {
	case threshold > 0.5 && quartile < 1e-12:
		return 0
	case !(quartile > 0):
		return math.NaN()
	}
	// A weak prior worth ten weights draws the estimate toward 0.5.
	return (generalizedParetoShape(excess, quartile)*float64(length) + 5) / float64(length+10)
}

// ParetoLimit is the k above which so many draws cannot be trusted.
func ParetoLimit(draws int) float64 { return min(1-1/math.Log10(float64(draws)), 0.7) }

// generalizedParetoShape is the estimator of Zhang and Stephens (2009): the
// mean of θ = -k/σ over a grid, weighted by the profile likelihood.
func generalizedParetoShape(ascending []float64, quartile float64) float64 {
	n := float64(len(ascending))
	shape := func(theta float64) float64 {
		var sum float64
		for _, x := range ascending {
			sum += math.Log1p(-theta * x)
		}
		return sum / n
	}
	grid := make([]float64, 30+int(math.Sqrt(n)))
	profile := make([]float64, len(grid))
	for j := range grid {
		grid[j] = 1/ascending[len(ascending)-1] + (1-math.Sqrt(float64(len(grid))/(float64(j)+0.5)))/(3*quartile)
		k := shape(grid[j])
		profile[j] = n * (math.Log(-grid[j]/k) - k - 1)
	}
	return shape(floats.Dot(grid, Normalize(profile)))
}
