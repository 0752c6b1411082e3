package estimate

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
)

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
