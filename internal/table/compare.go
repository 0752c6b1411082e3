package table

import (
	"cmp"
	"errors"
	"math"
	"slices"
	"strings"
)

// ErrMismatch marks two tables that cannot be matched, whatever their other cells hold.
var ErrMismatch = errors.New("the tables do not line up")

// Counterpart returns the column that answers to a name in another table's header, which may end in a unit.
func (t *Table) Counterpart(name string) (column int, isFound bool) {
	for _, spelling := range []string{name, withoutUnit(name)} {
		if found := t.matches(spelling); len(found) == 1 && spelling != "" {
			// T is a temperature where t is a time.
			own := cmp.Or(withoutUnit(t.names[found[0]]), t.names[found[0]])
			return found[0], len(own) > 1 || own == spelling
		}
	}
	return 0, false
}

// Instants returns a column's numbers, or its dates as days since 1970.
func (t *Table) Instants(column int) ([]float64, error) {
	times, zero, err := t.TimesSince(column, "")
	if !zero.IsZero() {
		for row := range times {
			times[row] += float64(zero.UnixMilli()) / (24 * 60 * 60 * 1000)
		}
	}
	return times, err
}

// FirstDifference returns the first row in which a column differs from one of another table, or -1. It looks at the
// rows in which both have a value, and allows for numbers that were written with fewer digits.
func (t *Table) FirstDifference(column int, other *Table, otherColumn int) int {
	isSame := func(row int) bool { return strings.EqualFold(t.Label(row, column), other.Label(row, otherColumn)) }
	ours, err := t.Instants(column)
	theirs, otherErr := other.Instants(otherColumn)
	if err == nil && otherErr == nil {
		distinct := slices.Compact(slices.Sorted(slices.Values(slices.DeleteFunc(slices.Clone(ours), math.IsNaN))))
		isSame = func(row int) bool {
			tolerance := 5e-3 * math.Abs(ours[row])
			if n := len(distinct); n > 1 {
				gap := (distinct[n-1] - distinct[0]) / float64(n-1)
				tolerance = min(tolerance+1e-3*gap, 0.1*gap)
			} else if t.HasDates(column) {
				tolerance = 1e-3
			}
			return math.Abs(ours[row]-theirs[row]) <= tolerance
		}
	}
	for row := range min(t.Len(), other.Len()) {
		if a, b := t.Text(row, column), other.Text(row, otherColumn); !isMissing(a) && !isMissing(b) && !isSame(row) {
			return row
		}
	}
	return -1
}
