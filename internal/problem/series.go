package problem

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/internal/input"
)

// A partition parts the rows by their cells in some columns. The zero one has all rows in one series.
type partition struct {
	columns []int
	// places has each row's series. They count from 0, in the order of their first rows.
	places []int
	labels []string
}

func (p partition) of(row int) int {
	if p.places == nil {
		return 0
	}
	return p.places[row]
}

func (p partition) count() int { return max(len(p.labels), 1) }

func (d *dataset) partitionBy(columns ...int) partition {
	p, places, cells := partition{columns: columns}, map[string]int{}, make([]string, len(columns))
	for row := range d.Len() {
		for i, column := range columns {
			cells[i] = d.Label(row, column)
		}
		key := strings.Join(cells, "\x00")
		if _, isKnown := places[key]; !isKnown {
			places[key], p.labels = len(p.labels), append(p.labels, strings.Join(cells, ", "))
		}
		p.places = append(p.places, places[key])
	}
	return p
}

func (l *loader) readSeries() error {
	f, d := l.keys["series"], l.data
	if !f.given() && l.ode != nil {
		f = l.ode.keys["group"]
	}
	if !f.given() {
		return nil
	} else if d == nil {
		return f.errorf(`"series" needs "data" with that column`)
	}
	const wanted = "the name of a column, or a list of them"
	var columns []int
	for _, item := range f.items() {
		column, err := d.namedBy(item, wanted)
		if err != nil {
			return err
		}
		for row := range d.Len() {
			if d.Text(row, column) == "" {
				return input.Errorf(d.Path(), d.Line(row), "the row has no series: its cell in column %s is empty", input.Quote(d.Names()[column]))
			}
		}
		columns = append(columns, column)
	}
	if len(columns) == 0 {
		return f.mismatch(wanted)
	}
	if d.series = d.partitionBy(columns...); l.keys["series"].given() {
		l.noteOddSeries()
	}
	return nil
}

// namedBy returns the column whose name is f's value.
func (d *dataset) namedBy(f field, wanted string) (int, error) {
	name, err := f.text(wanted)
	if err != nil {
		return 0, err
	}
	column, err := d.Column(strings.Trim(name, "`"))
	if err != nil {
		return 0, f.errorf("%w", err)
	}
	return column, nil
}

func (l *loader) noteOddSeries() {
	d, spellings := l.data, map[string]string{}
	if d.Len() > 1 && d.series.count() == d.Len() {
		l.notef(`each row of %s is a series of its own; "series" should name a column that repeats, such as the site`, d.Path())
	}
	for _, label := range d.series.labels {
		folded := strings.ToLower(strings.Join(strings.Fields(label), ""))
		if other, isTaken := spellings[folded]; isTaken {
			l.notef("%s and %s in %s are taken for two series; if they are one, spell them alike", input.Quote(other), input.Quote(label), d.Path())
		}
		spellings[folded] = label
	}
}

// hashSeries adds the series where they bear on the likelihood, and are not the ODE's groups.
func (l *loader) hashSeries(d digest) {
	isSerial := func(f formula) bool { return f.has(ar1Name) }
	if l.keys["series"].given() && slices.ContainsFunc(l.observed, isSerial) && !slices.Equal(l.data.series.places, l.data.groups) {
		d.text("series", fmt.Sprint(l.data.series.places))
	}
}

// A disorder is an observed row whose time does not carry on from that of the one before it in its series.
type disorder struct {
	row, before int
	isTie       bool
}

// firstDisorder prefers a time that turns back to one that repeats. The times of a series may rise or fall.
func firstDisorder(times []float64, rows []int, series partition) (first disorder, found bool) {
	last, direction := slices.Repeat([]int{-1}, series.count()), make([]float64, series.count())
	for _, row := range rows {
		if math.IsNaN(times[row]) {
			continue
		}
		s := series.of(row)
		if before := last[s]; before >= 0 {
			switch step := times[row] - times[before]; {
			case step*direction[s] < 0:
				return disorder{row: row, before: before}, true
			case times[row] != times[before]:
				direction[s] = step
			case !found:
				first, found = disorder{row: row, before: before, isTie: true}, true
			}
		}
		last[s] = row
	}
	return first, found
}

// tiedRows are the observed ones, or all rows of a column that is only simulated.
func (o *observation) tiedRows() []int {
	if len(o.observed) > 0 {
		return o.observed
	}
	rows := make([]int, len(o.column.values))
	for row := range rows {
		rows[row] = row
	}
	return rows
}

// separatingKey returns a value for "series" under which the times of a column's rows are in order, if there is one.
func (all *observations) separatingKey(o *observation) string {
	d, best, fewest := all.data, "", len(o.tiedRows())/2+1
	for _, column := range all.otherColumns() {
		if timeHeader.MatchString(d.Names()[column]) { // A year and a month are one time.
			continue
		}
		columns := append(slices.Clone(d.series.columns), column)
		parted := d.partitionBy(columns...)
		if _, found := firstDisorder(d.axis.values, o.tiedRows(), parted); found || parted.count() >= fewest {
			continue
		}
		names := make([]string, len(columns))
		for i, column := range columns {
			names[i] = expr.Written(d.Names()[column])
		}
		if best, fewest = strings.ReplaceAll(strings.Join(names, ", "), "`", `"`), parted.count(); len(names) > 1 {
			best = "[" + best + "]"
		}
	}
	return best
}

// checkOrder keeps ar1 from tying together rows that are no neighbours in time.
func (l *loader) checkOrder() error {
	all := l.problem.observations
	if all == nil {
		return nil
	}
	d := all.data
	for _, o := range all.columns {
		if !o.has(ar1Name) {
			continue
		}
		at, found := firstDisorder(d.axis.values, o.tiedRows(), d.series)
		if !found {
			all.noteLabels(l, o)
			continue
		}
		key, change := all.separatingKey(o), "starts again"
		if at.isTie {
			change = "repeats"
		}
		fault := fmt.Sprintf("ar1 ties each row of %s to the one before it, but the column %s %s at line %d of %s (%s after %s)", input.Quote(o.key),
			input.Quote(d.axis.name), change, d.Line(at.row), d.Path(), d.Text(at.row, d.axis.column), d.Text(at.before, d.axis.column))
		switch isSure := d.axis.isTime; {
		case key != "" && isSure:
			return o.errorf(`%s; add the line "series: %s" to keep the series apart`, fault, key)
		case key != "":
			l.notef(`%s; if these are separate series, add the line "series: %s"`, fault, key)
		case isSure && !at.isTie:
			return o.errorf(`%s; sort the rows by time, or name under "series" a column that tells the series apart`, fault)
		case isSure:
			l.notef(`%s; if these are separate series, name under "series" a column that tells them apart`, fault)
		}
	}
	return nil
}

// noteLabels points out a column of labels that ar1 runs across, where no time shows that the rows are one series.
func (all *observations) noteLabels(l *loader, o *observation) {
	d := all.data
	if d.axis.isTime || d.series.places != nil {
		return
	}
	for _, column := range all.otherColumns() {
		if count := d.partitionBy(column).count(); d.IsText(column) && count > 1 && 2*count <= d.Len() {
			l.notef(`ar1 takes all rows of %s for one series; if the column %s tells several apart, name it under "series"`,
				input.Quote(o.key), input.Quote(d.Names()[column]))
			return
		}
	}
}

// adviceOnCorrelation follows a warning that neighbouring residuals are alike.
func (all *observations) adviceOnCorrelation(o *observation) string {
	if o.errors != nil {
		return ""
	}
	if _, found := firstDisorder(all.data.axis.values, o.observed, all.data.series); found {
		if key := all.separatingKey(o); key != "" {
			return fmt.Sprintf(` If the errors within a series are correlated, use ar1 with the line "series: %s".`, key)
		}
	}
	return " If the errors are correlated, use ar1."
}
