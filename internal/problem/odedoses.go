package problem

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/ode"
)

const amountColumn = "amount"

// A dose is a row of a table of doses, as written there.
type dose struct {
	ode.Dose
	// route is 1 + the place of its route among the group's, or 0 if it has none.
	route int
}

// A route says how much later the doses to a state arrive, and what share of them.
type route struct {
	state      string
	lag, share expr.Value
}

func (l *loader) readDoses() error {
	entries, err := l.ode.keys["doses"].entries()
	for i := 0; i < len(entries) && err == nil; i++ {
		err = l.readDoseTable(entries[i])
	}
	if len(entries) > 0 && err == nil {
		l.noteUndosed()
	}
	return err
}

func (l *loader) readDoseTable(f field) error {
	spec := l.ode
	s := spec.state(f.key)
	if s == nil {
		return f.errorf("%s gets doses, but is no state%s", input.Quote(f.key), expr.Suggest(f.key, spec.stateNames()))
	}
	t, err := l.readTimeTable(f, amountColumn, "lag", "share")
	if err != nil {
		return err
	}
	l.noteMissingAmount(t)
	routes, err := l.readRoutes(s.name, t.keys["lag"], t.keys["share"])
	if err != nil {
		return err
	}
	for i, g := range spec.groups {
		d := dose{Dose: ode.Dose{State: s.index}}
		if routes != nil {
			g.routes, d.route = append(g.routes, routes[i]), len(g.routes)+1
		}
		for _, row := range t.rows[i] {
			if err := spec.checkTime(t.dataset, row); err != nil {
				return err
			}
			d.Time, d.Amount = t.time.values[row], t.value.values[row]
			g.doses = append(g.doses, d)
		}
		slices.SortStableFunc(g.doses, func(a, b dose) int { return cmp.Compare(a.Time, b.Time) })
	}
	return nil
}

// readRoutes returns a route for each group, or nil if neither field is given.
func (l *loader) readRoutes(state string, lag, share field) ([]route, error) {
	if !lag.given() && !share.given() {
		return nil, nil
	}
	lags, err := l.readRouteTerm(state, lag, 0)
	if err != nil {
		return nil, err
	}
	shares, err := l.readRouteTerm(state, share, 1)
	if err != nil {
		return nil, err
	}
	routes := make([]route, len(lags))
	for i := range routes {
		routes[i] = route{state: state, lag: lags[i], share: shares[i]}
	}
	return routes, nil
}

// readRouteTerm returns a lag or a share for each group.
func (l *loader) readRouteTerm(state string, f field, byDefault float64) ([]expr.Value, error) {
	spec, graph := l.ode, &l.names.graph
	terms := slices.Repeat([]expr.Value{graph.Constant(byDefault)}, len(spec.groups))
	if !f.given() {
		return terms, nil
	}
	parsed, err := f.formula()
	if err != nil {
		return nil, err
	}
	for i, g := range spec.groups {
		values, err := l.groupScope(g, f, "a dose's "+f.key).scalars(parsed)
		if err != nil {
			return nil, err
		}
		terms[i] = values[0]
		if value, known := graph.Known(terms[i]); known && !finite(value) {
			return nil, f.errorf("the %s %s is not a finite number%s", f.key, parsed.tree.Quoted(), l.inGroup(g))
		} else if l.isAlwaysNegative(terms[i]) {
			return nil, f.errorf("the %s %s is negative%s; it must be 0 or more", f.key, parsed.tree.Quoted(), l.inGroup(g))
		}
	}
	parsed.key += " of " + state
	spec.routeTerms = append(spec.routeTerms, parsed)
	return terms, nil
}

// noteMissingAmount remarks on a row that has a time and no amount, unless it serves another column, as in a table of both doses and data.
func (l *loader) noteMissingAmount(t timeTable) {
	group, err := t.Column(l.ode.groupColumn)
	if err != nil {
		group = -1
	}
	for column, name := range t.Names() {
		if name != "" && column != t.time.index && column != t.value.index && column != group {
			return
		}
	}
	for row, amount := range t.value.values {
		if math.IsNaN(amount) && !math.IsNaN(t.time.values[row]) {
			l.notef("line %d of %s has a time but no amount, so no dose is given then; if that is meant, write 0", t.Line(row), t.Path())
			return
		}
	}
}

// noteUndosed remarks on the groups that no table of doses mentions. They may be controls, or slips.
func (l *loader) noteUndosed() {
	var undosed []string
	for _, g := range l.ode.groups {
		if len(g.doses) == 0 && g.rows != nil {
			undosed = append(undosed, fmt.Sprintf("%s (line %d)", input.Quote(g.label), l.data.Line(g.rows[0])))
		}
	}
	switch {
	case len(undosed) > 0:
		l.notef("%s has rows of %s, to which no dose is given; if that is meant, list a dose of 0", l.data.Path(), human.List(undosed))
	case len(l.ode.groups[0].doses) == 0:
		l.notef("no dose is given: the column %q is empty", amountColumn)
	}
}

// schedule gives the course its doses as they arrive. terms has the lag and the share of each route.
func (m *odeModel) schedule(course *ode.Course, terms []float64) error {
	for i, r := range m.routes {
		for k, name := range [...]string{"lag", "share"} {
			if value := terms[2*i+k]; value < 0 || !finite(value) {
				return fmt.Errorf("the %s of the doses to %s is %g", name, r.state, value)
			}
		}
	}
	course.Doses = course.Doses[:0]
	for _, d := range m.doses {
		if d.route > 0 {
			lag, share := terms[2*d.route-2], terms[2*d.route-1]
			d.Time, d.Amount = d.Time+lag, d.Amount*share
			course.Breaks = append(course.Breaks, d.Time)
		}
		course.Doses = append(course.Doses, d.Dose)
	}
	if len(m.routes) > 0 {
		slices.SortStableFunc(course.Doses, func(a, b ode.Dose) int { return cmp.Compare(a.Time, b.Time) })
	}
	return nil
}
