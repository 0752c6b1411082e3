package emulate

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/emulator/codec"
	"github.com/knothe-maps/knothe/pkg/internal/emulator/rbf"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/task"
)

// Forecaster gives predictions to draws at which the model has not run. An Emulator is judged by its log-likelihood;
// here each prediction counts for itself, whether the likelihood reads it or not, and takes the form that suits it best.
type Forecaster struct {
	history *history.History
	parts   []part
	ranges  []valueRange
}

// part is an interpolant, and the predictions for which it is the best.
type part struct {
	form
	rbf.Trained
	codec   codec.Codec
	columns []int
	// rows has the place in the training set of each point that is in it, by the point's Index.
	rows map[int]int
}

// valueRange is that of a prediction over the runs, with the largest held-out error.
type valueRange struct{ lo, hi, worstError float64 }

// confine takes a value that only an error may have put out of range to the range's end, which may be a bound such as 0.
func (r valueRange) confine(value float64) float64 {
	if inside := min(max(value, r.lo), r.hi); math.Abs(value-inside) <= 3*r.worstError {
		return inside
	}
	return value
}

// isMissing holds also for the least positive number, which is stored where a simulator gave none.
func isMissing(value float64) bool {
	return !(math.Abs(value) < 1e100) || value == math.SmallestNonzeroFloat64
}

// NewForecaster learns the predictions that every point in focus has. It gives NaN for the others.
func NewForecaster(ctx context.Context, fitter task.Fitter, set Set) (*Forecaster, error) {
	const mostNumbers = 1 << 25
	best, err := set.Predictions(ctx, set.Points[:1])
	if err != nil {
		return nil, err
	}
	width := len(best[0])
	set.Points = slices.Clone(list.First(set.Points, max(mostNumbers/width, 2*set.Dim+16)))
	predictions, err := set.Predictions(ctx, set.Points)
	if err != nil {
		return nil, err
	}
	for i := range set.Points {
		set.Points[i].Predictions = predictions[i]
	}
	set.Points = list.Filter(set.Points, func(p history.Point) bool { return len(p.Predictions) == width })

	f := &Forecaster{history: set.History, ranges: make([]valueRange, width)}
	used := set.UsedOf(width)
	forecasts := list.Filter(order.Natural(width), func(k int) bool {
		_, isUsed := slices.BinarySearch(used, k)
		return !isUsed
	})
	// The forecasts have interpolants of their own, so that a rough one cannot spoil the fit to the data.
	if err := f.learn(ctx, fitter, set, used); err != nil {
		return nil, err
	}
	set.IsScarce = false
	return f, f.learn(ctx, fitter, set, forecasts)
}

func (f *Forecaster) learn(ctx context.Context, fitter task.Fitter, set Set, columns []int) error {
	inFocus := list.Filter(set.Points, func(p history.Point) bool { return p.LogLikelihood >= set.Threshold })
	columns = list.Filter(columns, func(k int) bool {
		return !slices.ContainsFunc(inFocus, func(p history.Point) bool { return isMissing(p.Predictions[k]) })
	})
	set.Points = list.Filter(set.Points, func(p history.Point) bool {
		return !slices.ContainsFunc(columns, func(k int) bool { return isMissing(p.Predictions[k]) })
	})
	if len(columns) == 0 || len(set.Points) < set.Dim+8 {
		return nil
	}
	rows := map[int]int{}
	for row, p := range set.Points {
		rows[p.Index] = row
	}
	predictions := list.Map(set.Points, func(p history.Point) []float64 { return p.Predictions })
	var parts []part
	var tasks []rbf.Data
	for _, isLogarithmic := range []bool{false, true} {
		c := codec.BySpread(predictions, set.Focus(1, 0), columns, isLogarithmic, MostCodes)
		codes := c.Encode(predictions)
		for _, way := range []form{{}, {Parameters: true}} {
			inputs := kernel.FromRows(way.inputs(history.Normals(set.Points), history.Parameters(set.Points)))
			parts = append(parts, part{form: way, codec: c, rows: rows})
			tasks = append(tasks, rbf.Data{Inputs: inputs, Outputs: codes, Focus: set.Focus(1, 0.05), IsThorough: set.IsScarce})
		}
	}
	trained, err := trainJob.Run(ctx, fitter, tasks, struct{}{})
	if err != nil {
		return err
	}
	for k, fit := range trained {
		parts[k].Trained = fit
	}
	f.assign(list.Filter(parts, func(p part) bool { return p.Model != nil }), set, columns)
	return nil
}

// assign gives each column to the part whose held-out errors in focus are least.
func (f *Forecaster) assign(parts []part, set Set, columns []int) {
	if len(parts) == 0 {
		return
	}
	sums, worst, focus := kernel.New(len(columns), len(parts)), kernel.New(len(columns), len(parts)), set.Focus(1, 0)
	for n, p := range parts {
		p.codec.Decode(p.LeftOut, func(row int, heldOut []float64) float64 {
			for j := 0; j < len(columns) && focus[row] > 0; j++ {
				miss := math.Abs(heldOut[columns[j]] - set.Points[row].Predictions[columns[j]])
				if math.IsNaN(miss) {
					miss = math.Inf(1)
				}
				sums.Row(j)[n], worst.Row(j)[n] = sums.At(j, n)+miss, max(worst.At(j, n), miss)
			}
			return 0
		})
	}
	for j, k := range columns {
		values, n := list.Map(set.Points, func(p history.Point) float64 { return p.Predictions[k] }), floats.MinIdx(sums.Row(j))
		parts[n].columns, f.ranges[k] = append(parts[n].columns, k), valueRange{slices.Min(values), slices.Max(values), worst.At(j, n)}
	}
	f.parts = append(f.parts, list.Filter(parts, func(p part) bool { return len(p.columns) > 0 })...)
}

// At returns the predictions at points in normal coordinates.
func (f *Forecaster) At(normal [][]float64) [][]float64 {
	parameters := f.history.Parameters(normal)
	return f.decode(len(normal), func(p part) kernel.Matrix { return p.Model.Predict(p.inputs(normal, parameters)) })
}

// HeldOut returns the predictions at runs of the model, each from a training without that run.
func (f *Forecaster) HeldOut(points []history.Point) [][]float64 {
	return f.decode(len(points), func(p part) kernel.Matrix {
		codes := p.Model.Predict(p.inputs(history.Normals(points), history.Parameters(points)))
		for i, point := range points {
			if row, wasSeen := p.rows[point.Index]; wasSeen {
				copy(codes.Row(i), p.LeftOut.Row(row))
			}
		}
		return codes
	})
}

func (f *Forecaster) decode(n int, codesOf func(part) kernel.Matrix) [][]float64 {
	rows := kernel.Wrap(n, len(f.ranges), slices.Repeat([]float64{math.NaN()}, n*len(f.ranges))).AllRows()
	for _, p := range f.parts {
		p.codec.Decode(codesOf(p), func(i int, predictions []float64) float64 {
			for _, k := range p.columns {
				rows[i][k] = f.ranges[k].confine(predictions[k])
			}
			return 0
		})
	}
	return rows
}
