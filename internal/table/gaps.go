package table

import (
	"math"
	"slices"
	"strings"
	"sync"
)

// Logarithms is Numbers for a column whose cells may be -Inf.
func (t *Table) Logarithms(column int) ([]float64, error) {
	finite := *t
	finite.rows, finite.marks = slices.Clone(t.rows), sync.OnceValue(finite.tableMarks)
	var impossible []int
	for row, r := range t.rows {
		if cell := plain(r.cell(column)); strings.HasPrefix(cell, "-") && isInfinite(cell) {
			impossible, finite.rows[row].cells = append(impossible, row), slices.Clone(r.cells)
			finite.rows[row].cells[column] = ""
		}
	}
	values, err := finite.Numbers(column)
	if err != nil {
		return nil, err
	}
	for _, row := range impossible {
		values[row] = math.Inf(-1)
	}
	return values, nil
}

// IsMissing reports whether a cell is empty, or holds a word such as NA.
func (t *Table) IsMissing(row, column int) bool { return isMissing(t.Text(row, column)) }
