package matrix

import (
	"math"
	"slices"

	"github.com/knothe-maps/knothe/internal/input"
)

// Draws takes the matrix as an ensemble, with a row for each realisation, or else a column. It returns the values
// of each of the names, or nil for one that it lacks. Those for which isLog, if given, holds become their decimal logarithms.
func (m *Matrix) Draws(names []string, isLog func(k int) bool) ([][]float64, error) {
	const mostNumbers = 1 << 28
	places, err := m.places(m.Columns, names)
	if err == nil && m.parts == nil && !slices.ContainsFunc(places, isPlace) {
		if others, _ := m.places(m.Rows, names); slices.ContainsFunc(others, isPlace) {
			return m.transposed().Draws(names, isLog)
		}
	}
	switch {
	case err != nil:
		return nil, err
	case m.parts != nil:
		return nil, m.errorf("an uncertainty file is no ensemble")
	case slices.Contains(m.Rows, "total") || slices.Contains(m.Rows, "sum"):
		return nil, m.errorf("a row of totals would count as a realisation; remove it")
	case len(m.Rows) < 2:
		return nil, m.errorf("an ensemble needs two realisations or more to have a spread, but this has %d", len(m.Rows))
	case len(m.Rows)*min(len(names), len(places)) > mostNumbers:
		return nil, m.errorf("the ensemble has more than the limit of %d values", mostNumbers)
	}
	draws := make([][]float64, len(names))
	for _, k := range places {
		if k >= 0 {
			draws[k] = make([]float64, len(m.Rows))
		}
	}
	err = m.entries(func(row, column int, value float64) {
		if k := places[column]; k >= 0 {
			draws[k][row] = value
		}
	})
	for k, values := range draws {
		if err != nil || isLog == nil || !isLog(k) {
			continue
		}
		for row, v := range values {
			if v <= 0 {
				return nil, m.errorf("%s is %g in the realisation %s, and has no logarithm; an ensemble holds the values themselves",
					input.Quote(names[k]), v, input.Quote(m.Rows[row]))
			}
			values[row] = math.Log10(v)
		}
	}
	return draws, err
}

func isPlace(k int) bool { return k >= 0 }

func (m *Matrix) transposed() *Matrix {
	return &Matrix{Path: m.Path, Rows: m.Columns, Columns: m.Rows, entries: func(visit func(int, int, float64)) error {
		return m.entries(func(row, column int, value float64) { visit(column, row, value) })
	}}
}
