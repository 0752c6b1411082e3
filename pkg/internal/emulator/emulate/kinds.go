package emulate

import (
	"context"
	"math"

	"github.com/knothe-maps/knothe/pkg/internal/emulator/codec"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
)

// MostCodes bounds the outputs of an interpolant.
const MostCodes = 48

// Predictions interpolates the model's predictions, which are smooth where the
// likelihood is sharp, and keeps the observation model exact.
var Predictions Trainer = interpolant{
	scales:   []scale{predictionScale(false), predictionScale(true)},
	isUsable: (*history.History).HasPredictions,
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
	return func(ctx context.Context, s Set) (kernel.Matrix, decoder, error) {
		c, err := codec.Of(ctx, s.History, s.Points, isLogarithmic, MostCodes)
		if err != nil {
			return kernel.Matrix{}, nil, err
		}
		codes, err := c.EncodePoints(ctx, s.History, s.Points)
		return codes, func(parameters [][]float64, codes kernel.Matrix) []float64 {
			return c.Decode(codes, func(i int, predictions []float64) float64 { return s.LogLikelihood(parameters[i], predictions) })
		}, err
	}
}

func depthScale(power float64) scale {
	return func(_ context.Context, s Set) (kernel.Matrix, decoder, error) {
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
		}, nil
	}
}
