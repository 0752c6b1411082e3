package problem

import (
	"slices"

	"go.yaml.in/yaml/v3"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/ode"
)

// A reset is an entry under "when": a condition, and new values for some states.
type reset struct {
	condition formula
	// margin is positive just where the condition holds.
	margin formula
	values []formula
	states []int
}

// A loweredReset is a reset for one group.
type loweredReset struct {
	condition, margin expr.Value
	values            []expr.Value
}

const resetExample = `"x > 1: {x: x/2}"`

func (l *loader) readResets() error {
	spec, when := l.ode, l.ode.keys["when"]
	if when.given() && when.node.Kind != yaml.MappingNode && !isBlank(when.node) {
		return when.mismatch("lines like " + resetExample)
	}
	entries, err := when.entries()
	if err != nil {
		return err
	}
	for _, entry := range entries {
		r, err := spec.readReset(entry)
		if err != nil {
			return err
		}
		spec.resets = append(spec.resets, r)
	}
	return nil
}

func (spec *odeSpec) readReset(entry field) (r reset, err error) {
	// The condition is a key, and so lies on the entry's own line.
	r.condition = formula{field: entry.child("when", entry.line, &yaml.Node{Line: entry.line}), source: entry.key}
	if r.condition.tree, err = expr.Parse(entry.key); err != nil {
		return r, r.condition.locate(err)
	}
	r.margin = r.condition
	if r.margin.tree, err = marginOf(r.condition.tree); err != nil {
		return r, entry.errorf(`%s under "when" must compare by >, <, >= or <=, as in %s; it takes effect at the instant when it turns true`,
			input.Quote(entry.key), resetExample)
	}
	if entry.node.Kind != yaml.MappingNode || len(entry.node.Content) == 0 {
		return r, entry.mismatch("the states to set, like {x: x/2}")
	}
	if r.values, err = entry.formulas(); err != nil {
		return r, err
	}
	for _, f := range r.values {
		s, other := spec.state(f.key), spec.names.symbols[f.key]
		if s == nil && other != nil {
			return r, f.errorf(`"when" can set states only, and not the %s %s; to switch a value, make it a state whose derivative is 0`, other.role, input.Quote(f.key))
		} else if s == nil {
			return r, f.errorf(`"when" sets %s, which is no state%s`, input.Quote(f.key), expr.Suggest(f.key, spec.stateNames()))
		}
		r.states = append(r.states, s.index)
	}
	return r, nil
}

func (l *loader) lowerResets(g *group) error {
	within := l.timeScope(g, l.ode.field, `an expression under "when"`)
	for _, r := range l.ode.resets {
		values, err := within.scalars(slices.Concat([]formula{r.condition, r.margin}, r.values)...)
		if err != nil {
			return err
		}
		if !l.names.graph.Varies(values[0]) {
			return r.condition.errorf(`%s under "when" uses neither a state nor t, so it can never turn true`, input.Quote(r.condition.source))
		}
		g.resets = append(g.resets, loweredReset{condition: values[0], margin: values[1], values: values[2:]})
		if l.holdsAtStart(g, values[1]) {
			l.notef("%s on line %d is true from the start at the prior's medians; it takes effect only when it turns from false to true",
				input.Quote(r.condition.source), r.condition.line)
		}
	}
	return nil
}

// holdsAtStart is false where only a solve could tell.
func (l *loader) holdsAtStart(g *group, margin expr.Value) bool {
	spec, graph, prior := l.ode, &l.names.graph, l.problem.Parameters
	if _, inner := graph.Inputs(margin); !finite(spec.start) || slices.Max(inner) >= spec.present() {
		return false
	}
	x, inner := make([]float64, len(prior.priors)), make([]float64, spec.present())
	prior.FromNormal(x, make([]float64, len(x)))
	inner[0] = spec.start
	graph.Compile(0, g.starts...).Eval(inner[1:1+len(g.starts)], x, nil)
	for k := range g.forcings {
		inner[1+len(g.starts)+k] = g.forcings[k].at(spec.start)
	}
	var value [1]float64
	graph.Compile(len(inner), margin).Eval(value[:], x, inner)
	return value[0] > 0
}

// resets is those of a group, compiled.
type resets struct {
	all     []reset
	margins *expr.Program
	values  []*expr.Program
}

func (spec *odeSpec) compileResets(g *group, inner int) resets {
	graph, compiled := &spec.names.graph, resets{all: spec.resets}
	var margins []expr.Value
	for _, r := range g.resets {
		margins, compiled.values = append(margins, r.margin), append(compiled.values, graph.Compile(inner, r.values...))
	}
	compiled.margins = graph.Compile(inner, margins...)
	return compiled
}

// events gives the resets to the slot's solver.
func (s *odeSlot) events() (events ode.Events) {
	if len(s.resets.all) == 0 {
		return events
	}
	var machines []*expr.Machine
	for k, r := range s.resets.all {
		events.Names, machines = append(events.Names, input.Quote(r.condition.source)), append(machines, s.machine(s.resets.values[k]))
	}
	events.Margins = s.asFunc(s.machine(s.resets.margins))
	events.Apply = func(k int, t float64, y []float64) {
		s.run(machines[k], t, y)
		for i, state := range s.resets.all[k].states {
			y[state] = machines[k].Output(i)
		}
	}
	return events
}
