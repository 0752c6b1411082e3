package results

import (
	"encoding/binary"
	"io"
	"math"
	"slices"

	"github.com/cespare/xxhash/v2"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/program"
	"github.com/knothe-maps/knothe/internal/table"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// marginColumn has a dot, which no parameter's name can have.
const marginColumn = "event.margin"

// Draws are equally weighted rows of numbers, with a name for each column.
type Draws struct {
	Names []string
	Rows  [][]float64
}

// WriteCSV writes draws.csv.
func (d Draws) WriteCSV(w io.Writer) error {
	csv := table.NewWriter(w)
	csv.Header(d.Names...)
	for _, row := range d.Rows {
		csv.Numbers(row)
		csv.EndRow()
	}
	return csv.Flush()
}

// Quantities describes each column.
func (d Draws) Quantities() Quantities {
	if len(d.Rows) == 0 {
		return nil
	}
	quantities := make(Quantities, len(d.Names))
	values := make([]float64, len(d.Rows))
	for j, name := range d.Names {
		for i, row := range d.Rows {
			values[i] = row[j]
		}
		slices.Sort(values)
		quantile := func(p float64) float64 { return stat.Quantile(p, stat.Empirical, values, nil) }
		mean, sd := stat.MeanStdDev(values, nil)
		quantities[j] = newQuantity(name, infer.Summary{Mean: mean, SD: sd, Q05: quantile(0.05), Q50: quantile(0.5), Q95: quantile(0.95)})
	}
	return quantities
}

// Distinct counts the different rows.
func (d Draws) Distinct() int {
	seen := map[uint64]bool{}
	var bytes []byte
	for _, row := range d.Rows {
		bytes = bytes[:0]
		for _, v := range row {
			bytes = binary.LittleEndian.AppendUint64(bytes, math.Float64bits(v))
		}
		seen[xxhash.Sum64(bytes)] = true
	}
	return len(seen)
}

// Describe gives the figures of those among weighted values that are present. The weights are nil if they are equal.
func Describe(name string, values, weights []float64) (Quantity, Gap) {
	sorted, gap := Present(values)
	if weights == nil {
		return describeSorted(name, sorted, nil), gap
	}
	var kept, keptWeights []float64
	var lacking float64
	for i, v := range values {
		if gap.Spares(v) {
			kept, keptWeights = append(kept, v), append(keptWeights, weights[i])
		} else {
			lacking += weights[i]
		}
	}
	stat.SortWeighted(kept, keptWeights)
	gap.Share = lacking / (lacking + floats.Sum(keptWeights))
	return describeSorted(name, kept, keptWeights), gap
}

func describeSorted(name string, values, weights []float64) Quantity {
	if nan := math.NaN(); len(values) == 0 {
		return newQuantity(name, infer.Summary{Mean: nan, SD: nan, Q05: nan, Q50: nan, Q95: nan})
	}
	quantile := func(p float64) float64 { return stat.Quantile(p, stat.Empirical, values, weights) }
	mean, sd := stat.PopMeanStdDev(values, weights)
	return newQuantity(name, infer.Summary{Mean: mean, SD: sd, Q05: quantile(0.05), Q50: quantile(0.5), Q95: quantile(0.95)})
}

// Evaluations are the points at which a run called the model.
type Evaluations struct {
	// Names holds those of the parameters.
	Names  []string
	Points []infer.Point
	// Event says that the points hold an event's margin as their log-likelihood.
	Event bool
}

// Failed counts the points at which the model failed.
func (e Evaluations) Failed() int {
	failed := 0
	for _, point := range e.Points {
		if point.Failure != "" {
			failed++
		}
	}
	return failed
}

// WriteCSV writes evaluations.csv.
func (e Evaluations) WriteCSV(w io.Writer) error {
	csv := table.NewWriter(w)
	header := append(slices.Clone(e.Names), "log_likelihood", "error", "log_weight")
	if e.Event {
		header = append(header, marginColumn)
	}
	csv.Header(header...)
	for _, point := range e.Points {
		logLikelihood, margin := point.LogLikelihood, point.LogLikelihood
		if e.Event {
			logLikelihood = logIndicator(margin > 0)
		}
		csv.Numbers(point.X)
		csv.Number(logLikelihood)
		csv.Text(cellText(point.Failure))
		csv.Number(point.LogWeight)
		if e.Event {
			csv.Number(margin)
		}
		csv.EndRow()
	}
	return csv.Flush()
}

func logIndicator(inside bool) float64 {
	if inside {
		return 0
	}
	return math.Inf(-1)
}

// cellText keeps each point on one line, for grep and wc.
func cellText(failure string) string {
	if failure == "" {
		return ""
	}
	return program.Safe(human.Line(failure))
}
