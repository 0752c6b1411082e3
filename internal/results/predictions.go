package results

import (
	"io"
	"iter"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/internal/table"
)

// WritePredictions writes predictions.csv.
func WritePredictions(w io.Writer, forecasts iter.Seq[problem.Forecast]) error {
	csv := table.NewWriter(w)
	csv.Header("column", "row", "observed", "mean", "sd", "q05", "q50", "q95", "new_q05", "new_q95")
	for f := range forecasts {
		mean, sd := stat.PopMeanStdDev(f.Expected, nil)
		csv.Text(f.Column)
		csv.Numbers(slices.Concat([]float64{float64(f.Row + 1), f.Observed, mean, sd}, quantiles(f.Expected, 0.05, 0.5, 0.95), quantiles(f.New, 0.05, 0.95)))
		csv.EndRow()
	}
	return csv.Flush()
}

// quantiles sorts the values. They are NaN if a value is.
func quantiles(values []float64, shares ...float64) []float64 {
	slices.Sort(values)
	for k, share := range shares {
		if shares[k] = math.NaN(); !math.IsNaN(values[0]) {
			shares[k] = values[int(share*float64(len(values)))]
		}
	}
	return shares
}
