package learn

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
)

const (
	maxColumns = 500
	leastRows  = 20
	// Training visits a bounded number of rows, so more than these would only cost memory.
	maxRows  = 200_000
	maxCells = 2_000_000
	// The squares of a column's values, and of their differences, must be representable.
	largestValue, smallestRange = 1e140, 1e-140
)

// dataset is the part of a table that can be learned from, with the given columns first.
type dataset struct {
	names    []string
	given    int
	rows     [][]float64
	warnings []string
}

// clean selects the columns, and leaves out, with a warning, what has no density.
func clean(table Table, columns, given []string) (*dataset, error) {
	d, err := selectColumns(table, columns, given)
	if err != nil {
		return nil, err
	}
	if len(columns) == 0 {
		d.dropColumns(rowNumbers)
	}
	if err := d.dropIncompleteRows(); err != nil {
		return nil, err
	}
	if err := d.checkRowCount(); err != nil {
		return nil, err
	}
	d.dropOutliers()
	d.thin()
	if err := d.checkMagnitudes(); err != nil {
		return nil, err
	}
	d.dropColumns(constant)
	if err := d.dropDependentColumns(); err != nil {
		return nil, err
	}
	if len(d.names) == d.given {
		return nil, inputErrorf("no column is left to learn: add one that varies and is not given. %s", strings.Join(d.warnings, " "))
	}
	if n := len(d.rows); n < max(100, 10*len(d.names)) {
		d.warnf("With only %d rows for %d columns the density is rough, and its held-out score uncertain. Add rows, or choose fewer columns.", n, len(d.names))
	}
	return d, d.checkRowCount()
}

func (d *dataset) warnf(format string, args ...any) {
	d.warnings = append(d.warnings, fmt.Sprintf(format, args...))
}

func selectColumns(table Table, columns, given []string) (*dataset, error) {
	if len(columns) == 0 {
		columns = table.Names
	}
	modelled := slices.DeleteFunc(slices.Clone(columns), func(name string) bool { return slices.Contains(given, name) })
	d := &dataset{names: slices.Concat(given, modelled), given: len(given)}
	if len(d.names) > maxColumns {
		return nil, inputErrorf("there are %d columns, but %d at most can be learned: choose some", len(d.names), maxColumns)
	}
	places := make([]int, len(d.names))
	for j, name := range d.names {
		if places[j] = slices.Index(table.Names, name); places[j] < 0 {
			return nil, inputErrorf("there is no column %q: the columns are %s", name, quoted(table.Names))
		}
		if slices.Contains(d.names[:j], name) || slices.Contains(table.Names[places[j]+1:], name) {
			return nil, inputErrorf("column %q appears twice: name each column once", name)
		}
	}
	d.rows = kernel.New(len(table.Rows), len(places)).AllRows()
	for i, row := range table.Rows {
		if len(row) != len(table.Names) {
			return nil, inputErrorf("row %d has %d values, but there are %d columns", i+1, len(row), len(table.Names))
		}
		for j, place := range places {
			d.rows[i][j] = row[place]
		}
	}
	return d, nil
}

// dropColumns leaves out each modelled column for which fault gives a reason.
func (d *dataset) dropColumns(fault func(values []float64) string) {
	for j := d.given; j < len(d.names); {
		if reason := fault(column(d.rows, j)); reason != "" {
			d.dropColumn(j, reason)
		} else {
			j++
		}
	}
}

func (d *dataset) dropColumn(j int, reason string) {
	d.warnf("Column %q was left out: %s.", d.names[j], reason)
	d.names = slices.Delete(d.names, j, j+1)
	for i, row := range d.rows {
		d.rows[i] = slices.Delete(row, j, j+1)
	}
}

func constant(values []float64) string {
	if slices.Min(values) < slices.Max(values) {
		return ""
	}
	return fmt.Sprintf("it is %g in every row, so it has no density", values[0])
}

// rowNumbers recognises whole numbers that never repeat, and that either rise
// or fill much of their range, where measurements would have collided.
func rowNumbers(values []float64) string {
	if len(values) < leastRows || slices.ContainsFunc(values, func(v float64) bool { return v != math.Trunc(v) }) {
		return ""
	}
	n, sorted := float64(len(values)), slices.Compact(slices.Sorted(slices.Values(values)))
	dense := sorted[len(sorted)-1]-sorted[0] < max(n, n*n/20)
	if len(sorted) < len(values) || !dense && !slices.IsSorted(values) {
		return ""
	}
	return "it looks like an identifier. If it is a measurement, list it among the columns to learn"
}

func missing(v float64) bool { return math.IsNaN(v) || math.IsInf(v, 0) }

func (d *dataset) dropIncompleteRows() error {
	var gaps []string
	for j, name := range d.names {
		count := len(d.rows) - len(slices.DeleteFunc(column(d.rows, j), missing))
		if 2*count > len(d.rows) {
			return inputErrorf("column %q has no finite number in %d of %d rows: fill it in, or choose the columns without it", name, count, len(d.rows))
		}
		if count > 0 {
			gaps = append(gaps, fmt.Sprintf("%d in %q", count, name))
		}
	}
	before := len(d.rows)
	d.rows = slices.DeleteFunc(d.rows, func(row []float64) bool { return slices.ContainsFunc(row, missing) })
	if len(gaps) > 0 {
		d.warnf("%d of %d rows were left out for missing or infinite cells (%s). Unless those are missing at random the density is biased: fill them in, or choose the columns without them.",
			before-len(d.rows), before, strings.Join(gaps, ", "))
	}
	return nil
}

func (d *dataset) checkRowCount() error {
	_, distinct := groupRepeats(d.rows)
	if need := max(leastRows, 2*len(d.names)+10); distinct < need {
		return inputErrorf("%s", strings.TrimSpace(fmt.Sprintf("too few rows: %d distinct, complete ones, where %d columns need %d or more. Add rows, or choose fewer columns. %s",
			distinct, len(d.names), need, strings.Join(d.warnings, " "))))
	}
	return nil
}

func (d *dataset) thin() {
	before, limit := len(d.rows), min(maxRows, maxCells/max(1, len(d.names)))
	if before <= limit {
		return
	}
	for i := range limit {
		d.rows[i] = d.rows[i*before/limit]
	}
	d.rows = d.rows[:limit]
	d.warnf("Only %d of %d rows were used, at even intervals, as training would not reach the rest. No action is needed.", limit, before)
}

func (d *dataset) checkMagnitudes() error {
	for j, name := range d.names {
		values := column(d.rows, j)
		least, most := slices.Min(values), slices.Max(values)
		if max(-least, most) > largestValue || most > least && most-least < smallestRange {
			return inputErrorf("column %q runs from %g to %g, which is too extreme to compute with: change its units, or take its logarithm", name, least, most)
		}
	}
	return nil
}

func column(rows [][]float64, j int) []float64 {
	values := make([]float64, len(rows))
	for i, row := range rows {
		values[i] = row[j]
	}
	return values
}

func quoted(names []string) string {
	list := make([]string, len(names))
	for i, name := range names {
		list[i] = fmt.Sprintf("%q", name)
	}
	return strings.Join(list, ", ")
}
