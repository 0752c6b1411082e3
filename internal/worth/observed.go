package worth

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
)

// largestError is the standard error above which an observed cell's share is left empty.
const largestError = 0.025

// removed returns 1 - Var(quantity | all cells) / Var(quantity | all cells but this one).
func (s *sample) removed(cell Cell) float64 {
	if cell.LogLikelihood == nil || !allFinite(cell.LogLikelihood) || !allFinite(cell.Expected) {
		return math.NaN()
	}
	for _, estimate := range []func(Cell) (share, standardError float64){s.removedIfNormal, s.removedByWeights} {
		if share, standardError := estimate(cell); standardError <= largestError {
			// A measurement can add to the variance, but a share just below 0 is chance.
			if share < 0 && share > -3*standardError {
				return 0
			}
			return share
		}
	}
	return math.NaN()
}

// removedIfNormal is exact if the quantity, the cell's mean and its error are jointly normal, and reaches
// further than weights can. With r their correlation, and the leverage h the mean's variance over the error's,
// the share is r²h / (1 - h + r²h). The error is infinite if the draws do not look normal.
func (s *sample) removedIfNormal(cell Cell) (share, standardError float64) {
	mean, _ := standardise(cell.Expected)
	if mean == nil {
		return 0, math.Inf(1)
	}
	r := correlation(s.quantity, mean)
	h, isParabola := curvature(mean, cell.LogLikelihood)
	errorOfH := h * math.Sqrt(2/s.effective)
	if !isParabola || h < 0 || 1-h < 4*errorOfH || !s.looksNormal(mean, r) {
		return 0, math.Inf(1)
	}
	r2, n := s.explained(r), s.effective
	total := 1 - h + r2*h
	byR2, byH := h*(1-h)/(total*total), r2/(total*total)
	varianceOfR2, covariance := 4*r2*(1-r2)*(1-r2)/n+8/(n*n), 2*r2*(1-r2)*h/n
	return r2 * h / total, math.Sqrt(byR2*byR2*varianceOfR2 + byH*byH*errorOfH*errorOfH + 2*byR2*byH*covariance)
}

// curvature fits the parabola a + bz - hz²/2 to a log-likelihood, for a standardised z.
func curvature(z, logLikelihood []float64) (h float64, isParabola bool) {
	const leastExplained = 0.98
	bend := make([]float64, len(z))
	floats.MulTo(bend, z, z)
	floats.AddScaled(bend, -correlation(bend, z), z)
	bend, bendSD := standardise(bend)
	standard, sd := standardise(logLikelihood)
	bySlope, byBend := correlation(standard, z), correlation(standard, bend)
	return -2 * byBend * sd / bendSD, bend != nil && bySlope*bySlope+byBend*byBend >= leastExplained
}

// looksNormal tests the third and fourth moments of a standardised z and of the part of the quantity that z leaves.
func (s *sample) looksNormal(z []float64, r float64) bool {
	const mostStandardErrors = 3.5
	rest := make([]float64, len(z))
	floats.AddScaledTo(rest, s.quantity, -r, z)
	isExact := 1-r*r < 1e-9
	rest, _ = standardise(rest)
	// The Hermite polynomials have the mean 0 under the normal law, and these variances.
	hermite := func(x float64) [5]float64 { return [5]float64{1, x, x*x - 1, x*x*x - 3*x, x*x*x*x - 6*x*x + 3} }
	variances := [5]float64{1, 1, 2, 6, 24}
	for _, degrees := range [][2]int{{3, 0}, {4, 0}, {2, 1}, {3, 1}, {1, 2}, {2, 2}} {
		a, b, sum := degrees[0], degrees[1], 0.0
		if b > 0 && (isExact || rest == nil) {
			continue
		}
		for j := range z {
			term := hermite(z[j])[a]
			if b > 0 {
				term *= hermite(rest[j])[b]
			}
			sum += term
		}
		if math.Abs(sum/float64(len(z))) > mostStandardErrors*math.Sqrt(variances[a]*variances[b]/s.effective) {
			return false
		}
	}
	return true
}

// removedByWeights takes the cell out by weighing each draw with the reciprocal of its likelihood. The error is
// infinite if the weights' tail is too heavy, since the draws then miss where the posterior would lie without the cell.
func (s *sample) removedByWeights(cell Cell) (share, standardError float64) {
	const heaviestTail = 0.35
	if tailIndex(cell.LogLikelihood, s.effective) > heaviestTail {
		return 0, math.Inf(1)
	}
	weights, least := make([]float64, len(s.quantity)), floats.Min(cell.LogLikelihood)
	for j, l := range cell.LogLikelihood {
		weights[j] = math.Exp(least - l)
	}
	floats.Scale(1/stat.Mean(weights, nil), weights)
	mean, variance := stat.PopMeanVariance(s.quantity, weights)
	influences := make([]float64, len(weights))
	for j, q := range s.quantity {
		influences[j] = (q*q - 1 - weights[j]*((q-mean)*(q-mean)/variance-1)) / variance
	}
	return 1 - 1/variance, stat.PopStdDev(influences, nil) / math.Sqrt(s.effective)
}

// tailIndex is Hill's estimate of the Pareto k of the likelihoods' reciprocals.
func tailIndex(logLikelihoods []float64, effective float64) float64 {
	sorted := slices.Sorted(slices.Values(logLikelihoods))
	tail := int(math.Ceil(float64(len(sorted)) * min(0.2, 3/math.Sqrt(effective))))
	return sorted[tail] - stat.Mean(sorted[:tail], nil)
}
