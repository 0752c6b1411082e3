package estimate

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
)

// OfferedDraws is the fewest that an emulator offers as a result.
const OfferedDraws = 2048

// MostDraws bounds a number of draws by the memory that they take.
func MostDraws(n, dim int) int {
	const mostNumbers, least = 1 << 24, 64
	return min(n, max(least, mostNumbers/dim))
}

// SamplingError is the accuracy of so many independent draws.
func SamplingError(draws int) float64 { return 1.96 / math.Sqrt(float64(draws)) }

// Shift bounds how far weights would move the worst parameter's mean from that of a round's draws as they are, in its standard
// deviations. To first order that is its covariance with the log weights. It is infinite if the round cannot tell.
func Shift(h *history.History, r *history.Round) float64 {
	const mostLost = 0.02
	all := list.Filter(r.Points, history.Point.IsDraw)
	draws := list.Filter(all, history.Point.IsPossible)
	lost := float64(list.Count(all, func(p history.Point) bool { return !p.IsPossible() && p.Failure == "" }))
	if len(draws) < leastForErrors || lost > mostLost*float64(len(all)) {
		return math.Inf(1)
	}
	logWeights, n := h.LogWeights(r.Aim, draws), float64(len(draws))
	mean, scatter := stat.MeanStdDev(logWeights, nil)
	floats.AddConst(-mean, logWeights)
	var largest float64
	values := make([]float64, len(draws))
	for k := range h.Dim {
		for i, p := range draws {
			values[i] = p.X[k]
		}
		if shift := math.Abs(floats.Dot(values, logWeights)) / (n - 1) / stat.StdDev(values, nil); shift > largest && !math.IsInf(shift, 1) {
			largest = shift
		}
	}
	// The largest of many estimates is some errors large by chance alone. Neighbours in a field share theirs, so not all count.
	chance, standardError := math.Sqrt(2*math.Log(max(1, float64(h.Dim)/8))), scatter/math.Sqrt(n)
	return max(0, largest-chance*standardError) + 2*standardError
}

// mapAccuracy is that of draws from the last round's map, which its points have tested.
func mapAccuracy(h *history.History, last *history.Round) float64 {
	// The test may have missed a share 1/n of the mass, a sd or two out.
	unseen := 1.5 / float64(len(last.Points))
	if !last.OffersMap {
		return math.Inf(1)
	}
	return math.Hypot(Shift(h, last)+unseen, SamplingError(MostDraws(OfferedDraws, h.Dim)))
}

// evidenceOf joins the rounds whose density has a known mass, each by the inverse of its variance. It is NaN if their weights are too uneven to tell it.
func evidenceOf(h *history.History, rounds []*history.Round) (estimate, se float64) {
	var logMeans, precisions []float64
	var ess float64
	for _, r := range rounds {
		if r.Screen.LogMass == nil {
			continue
		}
		logWeights := list.Map(list.Filter(r.Points, history.Point.IsDraw), func(p history.Point) float64 {
			return h.LogResult(p) - r.Screen.LogDensity.At(0, p.Row) + *r.Screen.LogMass
		})
		if own := weights.ESS(logWeights); own > 0 {
			ess += own
			logMeans, precisions = append(logMeans, weights.LogMean(logWeights)), append(precisions, 1/(weights.RelativeVariance(logWeights)+r.Screen.Variance+1e-12))
		}
	}
	if ess < leastForErrors {
		return math.NaN(), math.NaN()
	}
	total := floats.Sum(precisions)
	for k, precision := range precisions {
		logMeans[k] += math.Log(precision / total)
	}
	return floats.LogSumExp(logMeans), 1 / math.Sqrt(total)
}
