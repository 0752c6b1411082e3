package table

import (
	"slices"
	"strings"
	"sync"
)

// Limit says how a measurement relates to the number in its cell.
type Limit int8

// A cell such as <2 is Below.
const (
	Exact Limit = iota
	Below
	AtMost
	Above
	AtLeast
)

var limitSigns = []struct {
	sign  string
	limit Limit
}{{"<=", AtMost}, {"≤", AtMost}, {">=", AtLeast}, {"≥", AtLeast}, {"<", Below}, {">", Above}}

func cutLimit(cell string) (limit Limit, number string) {
	for _, s := range limitSigns {
		if rest, ok := strings.CutPrefix(cell, s.sign); ok && classify(trim(rest)) != notNumber {
			return s.limit, trim(rest)
		}
	}
	return Exact, cell
}

func isLimit(cell string) bool {
	limit, _ := cutLimit(cell)
	return limit != Exact
}

// Measurements is Times for a column whose cells may be limits. Those are nil if none is.
func (t *Table) Measurements(column int) (values []float64, limits []Limit, err error) {
	if !slices.ContainsFunc(t.rows, func(r record) bool { return isLimit(r.cell(column)) }) {
		values, err = t.Times(column, "")
		return values, nil, err
	}
	bare := *t
	bare.rows, bare.marks, limits = slices.Clone(t.rows), sync.OnceValue(bare.tableMarks), make([]Limit, t.Len())
	for row, r := range t.rows {
		if limit, number := cutLimit(r.cell(column)); limit != Exact {
			limits[row], bare.rows[row].cells = limit, slices.Clone(r.cells)
			bare.rows[row].cells[column] = number
		}
	}
	values, err = bare.Numbers(column)
	return values, limits, err
}

// Label returns a cell as a name, so that 1 and 1.0 are the same.
func (t *Table) Label(row, column int) string {
	cell := t.Text(row, column)
	if whole, zeros, ok := strings.Cut(cell, "."); ok && classify(cell) == withPoint && strings.Trim(zeros, "0") == "" {
		return whole
	}
	return cell
}
