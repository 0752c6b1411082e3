package results

import (
	"io"
	"math"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/internal/table"
)

// Prediction is a row of predictions.csv. Its figures are of the draws that have a value.
type Prediction struct {
	// Quantity is the observation's expected value, under the name that messages use.
	Quantity
	Gap
	Column string
	// Row counts from 0.
	Row                      int
	Observed, NewQ05, NewQ95 float64
}

// PredictionOf describes a cell.
func PredictionOf(f problem.Forecast) Prediction {
	p := Prediction{Column: f.Column, Row: f.Row, Observed: f.Observed}
	values, gap := Present(f.Expected)
	p.Quantity, p.Gap = describeSorted(f.Name(), values, nil), gap
	var measurements []float64
	for i, v := range f.New {
		if !math.IsNaN(v) && gap.Spares(f.Expected[i%len(f.Expected)]) {
			measurements = append(measurements, v)
		}
	}
	if p.NewQ05, p.NewQ95 = math.NaN(), math.NaN(); len(measurements) > 0 {
		slices.Sort(measurements)
		p.NewQ05, p.NewQ95 = stat.Quantile(0.05, stat.Empirical, measurements, nil), stat.Quantile(0.95, stat.Empirical, measurements, nil)
	}
	return p
}

// Predictions is predictions.csv.
type Predictions struct {
	Rows []Prediction
	// OtherNames and OtherCells are the data's columns that are not observed, with a cell for each data row.
	OtherNames []string
	OtherCells [][]string
}

// WriteCSV writes the file.
func (ps Predictions) WriteCSV(w io.Writer) error {
	csv, header := table.NewWriter(w), []string{"column", "row", "observed", "mean", "sd", "q05", "q50", "q95", "new_q05", "new_q95"}
	for _, name := range ps.OtherNames {
		for slices.Contains(header, name) {
			name = "data_" + name
		}
		header = append(header, name)
	}
	csv.Header(header...)
	for _, p := range ps.Rows {
		csv.Text(p.Column)
		csv.Numbers([]float64{float64(p.Row + 1), p.Observed, float64(p.Mean), float64(p.SD), float64(p.Q05), float64(p.Q50), float64(p.Q95), p.NewQ05, p.NewQ95})
		for _, cells := range ps.OtherCells {
			writeCell(csv, cells[p.Row])
		}
		csv.EndRow()
	}
	return csv.Flush()
}

// writeCell keeps a cell as it was written, unless a spreadsheet would run it. A number's sign is no such risk.
func writeCell(csv *table.Writer, text string) {
	if value, err := strconv.ParseFloat(strings.Replace(text, ",", ".", 1), 64); err == nil && strings.ContainsAny(text[:1], "+-") {
		csv.Number(value)
		return
	}
	csv.Text(text)
}

// Warnings tell of the cells that some draws leave without a value.
func (ps Predictions) Warnings() []string {
	var gaps []NamedGap
	for _, p := range ps.Rows {
		gaps = append(gaps, NamedGap{p.Name, p.Gap})
	}
	return GapWarnings(gaps)
}
