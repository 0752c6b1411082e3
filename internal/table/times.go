package table

import (
	"math"
	"slices"
	"strings"
	"time"

	"github.com/knothe-maps/knothe/internal/input"
)

// HasDates reports whether a column's first filled cell is a date, or each of
// them one like 20200331.
func (t *Table) HasDates(column int) bool {
	row := slices.IndexFunc(t.rows, func(r record) bool { return !isMissing(r.cell(column)) })
	return row >= 0 && (IsDate(t.Text(row, column)) || t.hasCompactDates(column))
}

func (t *Table) hasCompactDates(column int) bool {
	return !slices.ContainsFunc(t.rows, func(r record) bool {
		return !isMissing(r.cell(column)) && !compactDate(r.cell(column)).valid()
	})
}

// Times returns a column's numbers as they are, or its dates as days since
// start. An empty start stands for the earliest date. A missing cell is NaN.
func (t *Table) Times(column int, start string) ([]float64, error) {
	times, _, err := t.TimesSince(column, start)
	return times, err
}

// TimesSince is Times, with the date from which they count. That is zero for a column of numbers.
func (t *Table) TimesSince(column int, start string) (times []float64, zero time.Time, err error) {
	if !t.HasDates(column) {
		if start != "" {
			return nil, zero, t.cellError(0, column, "is not a date, but the start, %s, is one", input.Quote(start))
		}
		times, err = t.Numbers(column)
		return times, zero, err
	}
	dates, err := t.dates(column)
	if err != nil {
		return nil, zero, err
	}
	origin := parseDate(start)
	if start != "" && !origin.valid() {
		return nil, zero, input.Errorf(t.path, 0, "the start, %s, is not a date; write it like 2020-03-31", input.Quote(start))
	}
	dayFirst, err := t.dayComesFirst(column, dates, start)
	if err != nil {
		return nil, zero, err
	}
	times, zero = daysSince(origin, dates, dayFirst)
	return times, zero, nil
}

// EndlessTimes is Times for a column that may also hold inf and -inf.
func (t *Table) EndlessTimes(column int, start string) ([]float64, error) {
	bounded, endless := *t, map[int]float64{}
	bounded.rows = slices.Clone(t.rows)
	for row, r := range t.rows {
		if cell := plain(r.cell(column)); isInfinite(cell) || unsigned(cell) == "∞" {
			endless[row] = math.Inf(1 - 2*strings.Count(cell[:1], "-"))
			bounded.rows[row].cells = slices.Clone(r.cells)
			bounded.rows[row].cells[column] = ""
		}
	}
	times, err := bounded.Times(column, start)
	if err != nil {
		return nil, err
	}
	for row, time := range endless {
		times[row] = time
	}
	return times, nil
}

// dates leaves a missing cell's date invalid.
func (t *Table) dates(column int) ([]date, error) {
	if err := t.checkPresent(column); err != nil {
		return nil, err
	}
	dates := make([]date, len(t.rows))
	parse := parseDate
	if t.hasCompactDates(column) {
		parse = compactDate
	}
	for row, r := range t.rows {
		if dates[row] = parse(r.cell(column)); !dates[row].valid() && !isMissing(r.cell(column)) {
			return nil, t.cellError(row, column, "is not a date; write it like 2020-03-31")
		}
	}
	return dates, nil
}

func (d date) needsDayFirst() bool   { return d.valid() && d.monthFirst.IsZero() }
func (d date) needsMonthFirst() bool { return d.valid() && d.dayFirst.IsZero() }
func (d date) open() bool {
	return !d.dayFirst.IsZero() && !d.monthFirst.IsZero() && !d.dayFirst.Equal(d.monthFirst)
}

// dayComesFirst decides the order of day and month by the column and the start,
// or else by the table's other dates.
func (t *Table) dayComesFirst(column int, dates []date, start string) (bool, error) {
	const advice = "write dates like 2020-03-31"
	all := append(slices.Clip(dates), parseDate(start))
	blame := func(i int, cause string) error {
		if i == len(dates) {
			return input.Errorf(t.path, 0, "the start, %s, %s; %s", input.Quote(start), cause, advice)
		}
		return t.cellError(i, column, "%s; %s", cause, advice)
	}
	day, month := slices.IndexFunc(all, date.needsDayFirst), slices.IndexFunc(all, date.needsMonthFirst)
	open := slices.IndexFunc(all, date.open)
	switch {
	case day >= 0 && month >= 0:
		return false, blame(max(day, month), "has day and month in another order than "+input.Quote(t.Text(min(day, month), column)))
	case day >= 0 || month >= 0 || open < 0:
		return day >= 0, nil
	}
	if dayFirst, monthFirst := t.dateOrders(); dayFirst != monthFirst {
		return dayFirst, nil
	}
	if !slices.ContainsFunc(all, func(d date) bool { return d.open() && !d.dotted }) {
		return true, nil
	}
	return false, blame(open, "is ambiguous: the day or the month may come first, and no date in the table tells which")
}

// dateOrders reports which orders some date in the table needs.
func (t *Table) dateOrders() (dayFirst, monthFirst bool) {
	for column := range t.names {
		if dates, err := t.dates(column); err == nil {
			dayFirst = dayFirst || slices.ContainsFunc(dates, date.needsDayFirst)
			monthFirst = monthFirst || slices.ContainsFunc(dates, date.needsMonthFirst)
		}
	}
	return dayFirst, monthFirst
}

func daysSince(origin date, dates []date, dayFirst bool) ([]float64, time.Time) {
	read := func(d date) time.Time {
		if dayFirst {
			return d.dayFirst
		}
		return d.monthFirst
	}
	zero := read(origin)
	if !origin.valid() {
		for _, d := range dates {
			if d.valid() && (zero.IsZero() || read(d).Before(zero)) {
				zero = read(d)
			}
		}
	}
	days := make([]float64, len(dates))
	for i, d := range dates {
		days[i] = math.NaN()
		if d.valid() { // time.Sub would saturate after 292 years.
			seconds := float64(read(d).Unix()-zero.Unix()) + float64(read(d).Nanosecond()-zero.Nanosecond())/1e9
			days[i] = seconds / (24 * 60 * 60)
		}
	}
	return days, zero
}
