package problem

import (
	"math"
	"regexp"
	"slices"
	"strings"
	"time"
)

// Series is an observed column. Its slices have an entry for each data row, and
// callers must not change them.
type Series struct {
	Name string
	// Values holds NaN where nothing was observed.
	Values []float64
	// Axis is what to plot Values against. It may be unsorted, or hold values that are not finite.
	AxisName string
	Axis     []float64
	// AxisOrigin is zero unless the axis holds dates. Axis then counts the days since it.
	AxisOrigin time.Time
	// Labels names each row's series, and LabelName their column. Labels is nil if the rows are not parted.
	LabelName string
	Labels    []string
}

// Observed returns the observed columns. An event has none.
func (p *Problem) Observed() []Series {
	if p.observations == nil {
		return nil
	}
	d := p.observations.data
	shared := Series{AxisName: d.plotted.name, Axis: d.plotted.values, AxisOrigin: d.plotted.origin}
	var names []string
	for _, column := range d.series.columns {
		names = append(names, d.Names()[column])
	}
	shared.LabelName = strings.Join(names, ", ")
	for _, place := range d.series.places {
		shared.Labels = append(shared.Labels, d.series.labels[place])
	}
	series := make([]Series, len(p.observations.columns))
	for i, o := range p.observations.columns {
		series[i] = shared
		series[i].Name, series[i].Values = o.key, o.column.values
	}
	return series
}

// OtherColumns returns the data's named columns that are not observed, with the cells of each as they were written.
func (p *Problem) OtherColumns() (names []string, cells [][]string) {
	if p.observations == nil {
		return nil, nil
	}
	d := p.observations.data
	for _, column := range p.observations.otherColumns() {
		names, cells = append(names, d.Names()[column]), append(cells, d.texts(column))
	}
	return names, cells
}

func (all *observations) otherColumns() (columns []int) {
	for index, name := range all.data.Names() {
		if name != "" && !slices.ContainsFunc(all.columns, func(o *observation) bool { return o.column.index == index }) {
			columns = append(columns, index)
		}
	}
	return columns
}

// An axis is a column of numbers or dates, or else the rows' numbers.
type axis struct {
	name   string
	column int
	values []float64
	origin time.Time
	// isTime says that the column surely holds times.
	isTime bool
}

var timeHeader = regexp.MustCompile(`(?i)^(t|(time|date|datetime|timestamp|second|minute|hour|day|week|month|year|step)s?)($|[ _(\[])`)

func (d *dataset) axisOf(column int) (a axis, err error) {
	a = axis{name: d.Names()[column], column: column}
	a.values, a.origin, err = d.TimesSince(column, "")
	// A lone capital T is more often a temperature.
	a.isTime = !a.origin.IsZero() || timeHeader.MatchString(a.name) && !strings.HasPrefix(a.name+" ", "T ")
	return a, err
}

// readAxis sets the data's own axis, by which the order of the rows is judged, and that of the plots.
func (l *loader) readAxis() error {
	f, all := l.keys["plot"], l.problem.observations
	keys, err := f.section()
	if err != nil {
		return err
	} else if all == nil && f.given() {
		l.notef(`"plot" has no effect, since only "observations" are plotted`)
	}
	if all == nil {
		return nil
	}
	d := all.data
	d.axis = l.ownAxis(all)
	if d.plotted = d.axis; !keys["x"].given() {
		return nil
	}
	column, err := d.namedBy(keys["x"], "the name of a column")
	switch {
	case err != nil:
		return err
	case column == d.axis.column:
		return nil
	case d.IsText(column) && !d.HasDates(column):
		return keys["x"].errorf(`the column %q holds text, and a plot needs numbers or dates; to plot each label by itself, name the column under "series"`, d.Names()[column])
	}
	d.plotted, err = d.axisOf(column)
	return err
}

// ownAxis takes the ODE's time, or else the first column of times, or else the first of numbers.
// Of several times, such as a year and a month, it prefers one that is in order.
func (l *loader) ownAxis(all *observations) axis {
	d := all.data
	if d.time != nil {
		_, origin, _ := d.TimesSince(d.time.index, l.ode.startDate) // The column has been read before.
		return axis{name: d.time.name, column: d.time.index, values: d.time.values, origin: origin, isTime: true}
	}
	best, bestRank := axis{name: "row", column: -1}, 0
	rows := make([]int, d.Len())
	for row := range rows {
		rows[row], best.values = row, append(best.values, float64(row+1))
	}
	for _, column := range all.otherColumns() {
		// A column that does not vary, such as a fixed sd, would pile the rows up.
		a, err := d.axisOf(column)
		if err != nil || slices.ContainsFunc(a.values, math.IsNaN) || slices.Min(a.values) == slices.Max(a.values) || slices.Contains(d.series.columns, column) {
			continue
		}
		rank := 1
		if at, found := firstDisorder(a.values, rows, d.series); a.isTime && !found {
			rank = 4
		} else if a.isTime && at.isTie {
			rank = 3
		} else if a.isTime {
			rank = 2
		}
		if rank > bestRank {
			best, bestRank = a, rank
		}
	}
	return best
}
