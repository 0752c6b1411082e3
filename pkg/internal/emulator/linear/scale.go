package linear

import (
	"math"
	"slices"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
)

// scale turns predictions into outputs: the changes, from the anchor, of those that the likelihood reads or of their logarithms.
type scale struct {
	atAnchor []float64
	used     []int
	isLog    []bool
}

func (s scale) outputs(predictions []float64) []float64 {
	changes := make([]float64, len(s.used))
	for j, k := range s.used {
		if changes[j] = predictions[k] - s.atAnchor[k]; s.isLog[j] {
			changes[j] = math.Log(max(predictions[k]/s.atAnchor[k], 1e-12))
		}
	}
	return changes
}

// prediction undoes that for one output.
func (s scale) prediction(j int, change float64) float64 {
	if s.isLog[j] {
		return s.atAnchor[s.used[j]] * math.Exp(change)
	}
	return s.atAnchor[s.used[j]] + change
}

// scaled is the runs' outputs on a scale.
type scaled struct {
	scale
	changes kernel.Matrix
	// sample has the few columns that tune the regression, and logSlope is the sum of their log derivatives by the predictions.
	sample   kernel.Matrix
	logSlope float64
}

// scalesOf returns the plain scale, and the logarithmic one if some prediction keeps its sign.
func scalesOf(predictions [][]float64, anchor int, used []int) []scaled {
	const mostSampled = 48
	plain := scale{atAnchor: predictions[anchor], used: used, isLog: make([]bool, len(used))}
	logarithmic := plain
	logarithmic.isLog = list.Map(used, func(k int) bool {
		return !slices.ContainsFunc(predictions, func(row []float64) bool {
			return !(row[k]/plain.atAnchor[k] > 0) || math.IsInf(row[k]/plain.atAnchor[k], 0)
		})
	})
	sampled := list.Thin(list.Filter(order.Natural(len(used)), func(j int) bool {
		return slices.ContainsFunc(predictions, func(row []float64) bool { return row[used[j]] != plain.atAnchor[used[j]] })
	}), mostSampled)
	if len(sampled) == 0 {
		return nil
	}
	scales := []scale{plain}
	if slices.Contains(logarithmic.isLog, true) {
		scales = append(scales, logarithmic)
	}
	return list.Map(scales, func(s scale) scaled {
		out := scaled{scale: s, changes: kernel.FromRows(list.Map(predictions, s.outputs))}
		out.sample = kernel.FromRows(list.Map(out.changes.AllRows(), func(row []float64) []float64 { return list.Pick(row, sampled) }))
		for _, j := range sampled {
			for i := 0; i < len(predictions) && s.isLog[j]; i++ {
				out.logSlope -= math.Log(math.Abs(predictions[i][used[j]]))
			}
		}
		return out
	})
}
