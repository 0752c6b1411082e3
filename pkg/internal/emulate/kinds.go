package emulate

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/history"
	"github.com/knothe-maps/knothe/pkg/internal/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/list"
	"github.com/knothe-maps/knothe/pkg/internal/weights"
)

// Predictions interpolates the model's predictions, which are smooth where the
// likelihood is sharp, and keeps the observation model exact.
var Predictions Trainer = interpolant{
	scales: []scale{predictionScale(false), predictionScale(true)},
	isUsable: func(h *history.History) func(history.Point) bool {
		count := len(h.Best().Predictions)
		return func(p history.Point) bool {
			return h.Observe != nil && count > 0 && len(p.Predictions) == count && !math.IsNaN(floats.Sum(p.Predictions)*0)
		}
	},
}

// LogLikelihood interpolates a power of the log-likelihood's depth below its top.
// The power 1 suits a normal likelihood, 1/2 one with steep walls, and 0, the
// logarithm, one whose noise is unknown.
var LogLikelihood Trainer = interpolant{
	scales: []scale{depthScale(1), depthScale(0.5), depthScale(0)}, bowl: true,
	isUsable: func(h *history.History) func(history.Point) bool {
		// The points of one training must be enough for the terms of a quadratic.
		isFeasible := h.Dim*(h.Dim+1)/2 < mostPoints(h.Dim)
		return func(p history.Point) bool { return isFeasible && p.IsPossible() }
	},
}

func predictionScale(isLogarithmic bool) scale {
	return func(s Set) (kernel.Matrix, decoder) {
		c, codes := newCodec(list.Map(s.Points, func(p history.Point) []float64 { return p.Predictions }), isLogarithmic,
			func(predictions []float64) float64 { return s.LogLikelihood(s.Points[0].X, predictions) })
		return codes, func(parameters [][]float64, codes kernel.Matrix) []float64 {
			values, predictions := make([]float64, len(parameters)), c.decode(codes)
			for i, x := range parameters {
				values[i] = s.LogLikelihood(x, predictions.Row(i))
			}
			return values
		}
	}
}

func depthScale(power float64) scale {
	return func(s Set) (kernel.Matrix, decoder) {
		values := history.Values(s.Points)
		unit := max(values[0]-weights.Quantile(0.5, values, s.Focus(1, 0)), 1e-9*(1+math.Abs(values[0])))
		top := values[0] + unit
		codes := list.Map(values, func(v float64) float64 {
			if power == 0 {
				return math.Log((top - v) / unit)
			}
			return math.Pow((top-v)/unit, power)
		})
		return kernel.Wrap(len(codes), 1, codes), func(_ [][]float64, codes kernel.Matrix) []float64 {
			return list.Map(codes.Data, func(depth float64) float64 {
				switch {
				case math.IsNaN(depth):
					return math.Inf(-1)
				case power == 0:
					depth = math.Exp(depth)
				case power != 1:
					depth = math.Pow(max(depth, 0), 1/power)
				}
				return top - unit*depth
			})
		}
	}
}
