package problem

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/input"
)

const linear, previous, next = "linear", "previous", "next"

// A forcing is a column as a function of time. It is constant beyond the ends.
type forcing struct {
	times, values []float64
	between       string
}

func (f *forcing) at(t float64) float64 {
	switch i, isKnot := slices.BinarySearch(f.times, t); {
	case math.IsNaN(t):
		return t
	case i == len(f.times):
		return f.values[i-1]
	case isKnot, i == 0, f.between == next:
		return f.values[i]
	case f.between == previous:
		return f.values[i-1]
	default:
		return f.values[i-1] + (f.values[i]-f.values[i-1])*(t-f.times[i-1])/(f.times[i]-f.times[i-1])
	}
}

// tabulatedTimes are where the solver must stop, whatever the parameters.
func (g *group) tabulatedTimes() (times []float64) {
	for _, d := range g.doses {
		if d.route == 0 {
			times = append(times, d.Time)
		}
	}
	for _, f := range g.forcings {
		times = append(times, f.times...)
	}
	slices.Sort(times)
	return slices.Compact(times)
}

func (spec *odeSpec) declareForcings() error {
	entries, err := spec.keys["inputs"].entries()
	for i := 0; i < len(entries) && err == nil; i++ {
		err = spec.names.declare(entries[i].key, forcingRole, formula{field: entries[i]})
	}
	return err
}

// A timeTable gives a number at some times, for each group or for all alike.
type timeTable struct {
	*dataset
	keys  map[string]field
	value *column
	// rows holds those of each group that have a value, in order of time.
	rows [][]int
}

func (l *loader) readTimeTable(f field, valueColumn string, otherKeys ...string) (t timeTable, err error) {
	spec := l.ode
	if t.dataset, t.keys, err = l.readDataset(f, []string{spec.timeColumn, valueColumn, spec.groupColumn}, otherKeys...); err != nil {
		return t, err
	}
	name, origin := spec.timeColumn, ""
	if !t.has(name) && t.has(timeName) {
		name = timeName
	}
	if index, err := t.Column(name); err == nil && t.HasDates(index) {
		if origin = l.firstDate(); origin == "" {
			return t, f.errorf(`%s has dates, but the ODE's time has none; give a date as "start"`, t.Path())
		}
	}
	if t.time, err = t.column(f, name, origin); err != nil {
		return t, err
	}
	if t.value, err = t.column(f, valueColumn, ""); err != nil {
		return t, err
	}
	var given []int
	for row, value := range t.value.values {
		if !math.IsNaN(value) && math.IsNaN(t.time.values[row]) {
			return t, t.cellErrorf(t.time, row, "leaves a value without its time")
		} else if !math.IsNaN(value) {
			given = append(given, row)
		}
	}
	slices.SortStableFunc(given, func(a, b int) int { return cmp.Compare(t.time.values[a], t.time.values[b]) })
	t.rows, err = l.rowsOfGroups(t.dataset, given)
	return t, err
}

// firstDate is the date at the time 0, if times are dates.
func (l *loader) firstDate() string {
	if l.ode.startDate != "" || l.data == nil || !l.data.HasDates(l.data.time.index) {
		return l.ode.startDate
	}
	return l.data.Text(max(0, slices.Index(l.data.time.values, 0)), l.data.time.index)
}

func (l *loader) rowsOfGroups(d *dataset, rows []int) ([][]int, error) {
	spec := l.ode
	if spec.groupColumn == "" || !d.has(spec.groupColumn) {
		l.noteSharedTable(d)
		return slices.Repeat([][]int{rows}, len(spec.groups)), nil
	}
	column, err := d.Column(spec.groupColumn)
	if err != nil {
		return nil, err
	}
	byLabel, parted := map[string][]int{}, make([][]int, len(spec.groups))
	for _, row := range rows {
		label := d.Label(row, column)
		byLabel[label] = append(byLabel[label], row)
	}
	for i, g := range spec.groups {
		parted[i] = byLabel[g.label]
		delete(byLabel, g.label)
	}
	if stray := slices.Sorted(maps.Keys(byLabel)); len(stray) > 0 && stray[0] == "" {
		return nil, input.Errorf(d.Path(), d.Line(byLabel[""][0]), "the row has no group: its cell in column %s is empty", input.Quote(spec.groupColumn))
	} else if len(stray) > 0 {
		l.notef("%s has rows for %s, which is no group of the data; they are left out", d.Path(), human.List(stray))
	}
	return parted, nil
}

// noteSharedTable remarks on a table without the group column, if another of its columns names the groups.
func (l *loader) noteSharedTable(d *dataset) {
	if len(l.ode.groups) < 2 {
		return
	}
	isGroup := map[string]bool{}
	for _, g := range l.ode.groups {
		isGroup[g.label] = true
	}
	for index, name := range d.Names() {
		isRead := slices.ContainsFunc(d.used, func(c *column) bool { return c.index == index })
		namesGroups := name != "" && !isRead
		for row := 0; row < d.Len() && namesGroups; row++ {
			namesGroups = isGroup[d.Label(row, index)]
		}
		if namesGroups {
			l.notef("%s has no column %s, so all its rows apply to every group; if its column %s names the groups, rename that",
				d.Path(), input.Quote(l.ode.groupColumn), input.Quote(name))
		}
	}
}

func (l *loader) readForcings() error {
	for _, s := range l.names.byRole[forcingRole] {
		t, err := l.readTimeTable(s.field, s.name, "between")
		if err != nil {
			return err
		}
		between, err := t.keys["between"].choice(linear, previous, next)
		if err != nil {
			return err
		}
		for i, g := range l.ode.groups {
			f, err := t.forcing(t.rows[i], cmp.Or(between, linear))
			if err != nil {
				return err
			} else if len(f.times) == 0 {
				return s.errorf("%s has no value of %s%s", t.Path(), input.Quote(s.name), l.inGroup(g))
			}
			if f.times[0] > l.ode.firstTime() && between != next || f.times[len(f.times)-1] < l.lastTime(g) && between != previous {
				l.notef("%s does not cover the whole solve, so %s keeps its first value before its rows, and its last after them", t.Path(), input.Quote(s.name))
			}
			g.forcings = append(g.forcings, f)
		}
	}
	return nil
}

// inGroup is the end of a message about a group, if there are any.
func (l *loader) inGroup(g *group) string {
	if g.rows == nil {
		return ""
	}
	return fmt.Sprintf(" in the group %s, which line %d of %s names", input.Quote(g.label), l.data.Line(g.rows[0]), l.data.Path())
}

// lastTime is the last finite one at which the group is needed.
func (l *loader) lastTime(g *group) float64 {
	if g.rows == nil {
		return l.ode.end
	}
	last := math.Inf(-1)
	for _, row := range g.rows {
		if t := l.data.time.values[row]; finite(t) {
			last = max(last, t)
		}
	}
	return last
}

func (t timeTable) forcing(rows []int, between string) (forcing, error) {
	f := forcing{between: between}
	for i, row := range rows {
		time, value := t.time.values[row], t.value.values[row]
		if i == 0 || time != t.time.values[rows[i-1]] {
			f.times, f.values = append(f.times, time), append(f.values, value)
		} else if value != t.value.values[rows[i-1]] {
			return f, t.cellErrorf(t.value, row, "differs from line %d, which has the same time", t.Line(rows[i-1]))
		}
	}
	return f, nil
}
