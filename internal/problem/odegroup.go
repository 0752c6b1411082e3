package problem

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/simulator"
)

// A group is one solve of the ODE: the whole data's, unless a column tells experiments apart.
type group struct {
	index int
	label string
	// rows is nil without such a column.
	rows           []int
	starts, slopes []expr.Value
	doses          []dose
	routes         []route
	delays         []delay
	resets         []loweredReset
	// forcings are in the order of their symbols.
	forcings []forcing
}

// readGroups numbers the groups in the order of their first rows.
func (l *loader) readGroups() error {
	spec, f := l.ode, l.ode.keys["group"]
	if !f.given() {
		spec.groups = []*group{{}}
		return nil
	} else if l.data == nil {
		return f.errorf(`"group" needs "data" with that column`)
	}
	column, err := l.data.Column(spec.groupColumn)
	if err != nil {
		return f.errorf("%w", err)
	}
	byLabel := map[string]*group{}
	for row := range l.data.Len() {
		label := l.data.Label(row, column)
		if label == "" {
			return input.Errorf(l.data.Path(), l.data.Line(row), "the row has no group: its cell in column %s is empty", input.Quote(spec.groupColumn))
		}
		if byLabel[label] == nil {
			byLabel[label] = &group{index: len(spec.groups), label: label}
			spec.groups = append(spec.groups, byLabel[label])
		}
		g := byLabel[label]
		g.rows, l.data.groups = append(g.rows, row), append(l.data.groups, g.index)
	}
	l.noteLookalikes()
	return nil
}

// noteLookalikes remarks on groups whose labels differ only in case, spacing or the spelling of a number.
func (l *loader) noteLookalikes() {
	const mostNotes = 3
	first, notes := map[string]*group{}, 0
	for _, g := range l.ode.groups {
		key := strings.Map(func(r rune) rune {
			if unicode.IsSpace(r) || r == '_' {
				return -1
			}
			return unicode.ToLower(r)
		}, norm.NFKC.String(g.label))
		if number, err := strconv.ParseFloat(key, 64); err == nil {
			key = fmt.Sprint(number)
		}
		if other := first[key]; other == nil {
			first[key] = g
		} else if notes++; notes <= mostNotes {
			l.notef("%s on line %d of %s and %s on line %d are solved as two groups; if they are one, spell them alike",
				input.Quote(g.label), l.data.Line(g.rows[0]), l.data.Path(), input.Quote(other.label), l.data.Line(other.rows[0]))
		}
	}
}

func (spec *odeSpec) checkSingle(call *expr.Node) error {
	if len(spec.groups) > 1 {
		return call.Errorf("%s could mean any of the %d groups; for a state at another time, add a row with an empty observation", call.Quoted(), len(spec.groups))
	}
	return nil
}

// groupScope adds to the parameters the columns that are constant in a group.
func (l *loader) groupScope(g *group, f field, place string) scope {
	within := l.names.parameterScope(place).inlining(intermediateRole)
	if g.rows == nil {
		return within
	}
	within.allowed, within.localNames = "the group's columns, "+within.allowed, l.data.columnNames()
	within.local = func(n *expr.Node) (expr.Term, error) {
		if n.Kind == expr.Name && l.names.symbols[n.Word] != nil {
			return expr.Term{}, nil
		}
		c, err := l.groupColumn(f, n)
		if c == nil {
			return expr.Term{}, err
		}
		// As in a spreadsheet, a value may stand in one of the group's rows only.
		given := slices.DeleteFunc(slices.Clone(g.rows), func(row int) bool { return math.IsNaN(c.values[row]) })
		if len(given) == 0 {
			return expr.Term{}, l.data.cellErrorf(c, g.rows[0], "is missing, but the ODE of its group needs it")
		}
		if at := slices.IndexFunc(given, func(row int) bool { return c.values[row] != c.values[given[0]] }); at >= 0 {
			return expr.Term{}, l.data.cellErrorf(c, given[at], `differs from line %d of its group, so the ODE cannot use it; a column that changes belongs under "inputs"`, l.data.Line(given[0]))
		}
		return expr.Scalar(l.names.graph.Constant(c.values[given[0]])), nil
	}
	within.special = within.local
	return within
}

// groupColumn is rowValues, worked out once for all groups.
func (l *loader) groupColumn(f field, n *expr.Node) (c *column, err error) {
	if _, _, isTest := n.TextTest(); !isTest {
		return l.rowValues(f, n)
	}
	if c = l.ode.tests[n]; c == nil {
		c, err = l.rowValues(f, n)
		l.ode.tests[n] = c
	}
	return c, err
}

// timeScope adds the time, the states and the forcings, now and earlier.
func (l *loader) timeScope(g *group, f field, place string) scope {
	spec, graph, within := l.ode, &l.names.graph, l.groupScope(g, f, place)
	within.allowed, within.localNames = "states, t, "+within.allowed, append(within.localNames, timeName)
	ofGroup := within.local
	within.local = func(name *expr.Node) (expr.Term, error) {
		switch s := l.names.symbols[name.Word]; {
		case s != nil && s.role == stateRole:
			return expr.Scalar(graph.Inner(1 + s.index)), nil
		case s != nil && s.role == forcingRole:
			return expr.Scalar(graph.Inner(1 + len(spec.states) + s.index)), nil
		case name.Word == timeName || name.Word == spec.timeColumn:
			return expr.Scalar(graph.Inner(0)), nil
		case ofGroup != nil:
			return ofGroup(name)
		case s == nil && l.data.has(name.Word):
			return expr.Term{}, name.Errorf(`%s is a column, which %s may use only through "group" or "inputs"`, name.Quoted(), place)
		}
		return expr.Term{}, nil
	}
	within.special = func(n *expr.Node) (expr.Term, error) {
		switch {
		case spec.delayable(n) != nil:
			place, err := l.addDelay(g, n, within)
			return expr.Scalar(graph.Inner(spec.present() + place)), err
		case n.Kind == expr.Call && l.names.isA(n.Word, intermediateRole) && len(n.Args) == 1 && slices.Contains(formula{tree: n}.mentions(), timeName):
			return expr.Term{}, n.Errorf("only a state or an input can be delayed, and not the intermediate in %s; delay the states in its formula instead", n.Quoted())
		case ofGroup != nil:
			return ofGroup(n)
		}
		return expr.Term{}, nil
	}
	return within
}

func (l *loader) lowerEquations() (err error) {
	spec, graph := l.ode, &l.names.graph
	for _, g := range spec.groups {
		if g.starts, err = l.groupScope(g, spec.field, "an initial value").scalars(spec.initial...); err != nil {
			return err
		}
		for i, v := range g.starts {
			if value, known := graph.Known(v); known && !finite(value) {
				return spec.initial[i].errorf("the initial value %s is not a finite number", spec.initial[i].tree.Quoted())
			}
		}
		if g.slopes, err = l.timeScope(g, spec.field, "an equation").scalars(formulasOf(spec.states)...); err != nil {
			return err
		}
		if err := l.lowerResets(g); err != nil {
			return err
		}
		spec.hasDelays = spec.hasDelays || len(g.delays) > 0
		if !graph.TestsInstant(graph.Inner(0), g.slopes...) {
			continue
		}
		s := spec.states[slices.IndexFunc(g.slopes, func(v expr.Value) bool { return graph.TestsInstant(graph.Inner(0), v) })]
		return s.errorf(`the equation of %s compares the time by == or !=, which changes nothing, since an instant has no length; `+
			`to add an amount at a time, use "doses" or "when"`, input.Quote(s.name))
	}
	return nil
}

// compile returns the model that predicts the probes.
func (spec *odeSpec) compile(probes []probe) simulator.Model {
	if len(spec.groups) == 1 {
		return spec.compileGroup(spec.groups[0], probes)
	}
	own, m := make([][]probe, len(spec.groups)), groupedModel{size: len(probes), parts: make([]groupPart, len(spec.groups))}
	for i, p := range probes {
		own[p.group], m.parts[p.group].places = append(own[p.group], p), append(m.parts[p.group].places, i)
	}
	for i, g := range spec.groups {
		m.parts[i].label, m.parts[i].model = g.label, spec.compileGroup(g, own[i])
	}
	return m
}

// groupedModel solves each group in turn. A copy with slots is a simulator.Slot.
type groupedModel struct {
	size  int
	parts []groupPart
}

type groupPart struct {
	label string
	model *odeModel
	slot  simulator.Slot
	// places has the index of each of its predictions among all.
	places []int
}

func (m groupedModel) Slot() simulator.Slot {
	m.parts = slices.Clone(m.parts)
	for i, part := range m.parts {
		m.parts[i].slot = part.model.Slot()
	}
	return m
}

func (m groupedModel) Evaluate(ctx context.Context, x []float64) (simulator.Output, error) {
	predictions := make([]float64, m.size)
	for _, part := range m.parts {
		out, err := part.slot.Evaluate(ctx, x)
		if out.Failure != "" {
			out.Failure += ", in the group " + input.Quote(part.label)
		}
		if err != nil || out.Failure != "" {
			return out, err
		}
		for i, place := range part.places {
			predictions[place] = out.Predictions[i]
		}
	}
	return simulator.Output{Predictions: predictions}, nil
}

func (groupedModel) Close() error { return nil }
