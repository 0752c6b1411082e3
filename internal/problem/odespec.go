package problem

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/table"
)

// maxStates bounds an ODE, whose implicit steps cost the cube of its states.
const maxStates, maxIntermediates = 2000, 10_000

// odeSpec is the ode section. In its equations the inner input 0 is the time, and
// the states, the forcings and a group's delays follow.
type odeSpec struct {
	field
	keys        map[string]field
	names       *names
	states      []*symbol
	initial     []formula
	timeColumn  string
	startDate   string
	start, end  float64
	rtol, atol  float64
	groupColumn string
	groups      []*group
	tests       map[*expr.Node]*column
	resets      []reset
	// routeTerms holds the lags and shares of doses.
	routeTerms []formula
	// hasDelays says that an equation or a reset has one.
	hasDelays bool
}

// declareODE reads as much of the section as it can before names are resolved.
func declareODE(f field, n *names) (*odeSpec, error) {
	keys, err := f.section()
	if err != nil {
		return nil, err
	}
	equations, err := keys["equations"].formulas()
	if err != nil {
		return nil, err
	}
	switch {
	case len(equations) == 0:
		return nil, f.errorf(`"ode" needs "equations", with lines like "S: -beta*S*I"`)
	case len(equations) > maxStates:
		return nil, equations[maxStates].errorf("with %s the states pass the limit of %d",
			input.Quote(equations[maxStates].key), maxStates)
	}
	if err := n.declareAll(stateRole, equations); err != nil {
		return nil, err
	}
	spec := &odeSpec{field: f, keys: keys, names: n, states: n.byRole[stateRole], tests: map[*expr.Node]*column{}}
	if constant := n.symbols[timeName]; constant != nil {
		return nil, constant.errorf("%q is the time of the ODE; give the constant another name", timeName)
	}
	name, err := keys["time"].text("the name of the data's time column")
	if err != nil {
		return nil, err
	}
	spec.timeColumn = cmp.Or(name, timeName)
	if spec.groupColumn, err = keys["group"].text("the name of a column of the data"); err != nil {
		return nil, err
	}
	return spec, cmp.Or(spec.matchInitial(), spec.declareForcings(), spec.declareIntermediates())
}

func (spec *odeSpec) declareIntermediates() error {
	formulas, err := spec.keys["let"].formulas()
	if err != nil {
		return err
	}
	if len(formulas) > maxIntermediates {
		return formulas[maxIntermediates].errorf("the intermediates pass the limit of %d", maxIntermediates)
	}
	return spec.names.declareAll(intermediateRole, formulas)
}

func (spec *odeSpec) stateNames() []string {
	names := make([]string, len(spec.states))
	for i, s := range spec.states {
		names[i] = s.name
	}
	return names
}

// state returns the state of that name, or nil.
func (spec *odeSpec) state(name string) *symbol {
	if spec == nil {
		return nil
	}
	if s := spec.names.symbols[name]; s != nil && s.role == stateRole {
		return s
	}
	return nil
}

// matchInitial puts the initial values in the order of the equations.
func (spec *odeSpec) matchInitial() error {
	formulas, err := spec.keys["initial"].formulas()
	if err != nil {
		return err
	}
	spec.initial = make([]formula, len(spec.states))
	for _, f := range formulas {
		s := spec.state(f.key)
		if s == nil {
			return f.errorf("%s has an initial value but no equation%s", input.Quote(f.key), expr.Suggest(f.key, spec.stateNames()))
		}
		spec.initial[s.index] = f
	}
	for i, s := range spec.states {
		if !spec.initial[i].given() {
			return s.errorf(`the state %s has an equation but no value under "initial"`, input.Quote(s.name))
		}
	}
	return nil
}

// resolveODE reads the rest of the section, and the tables that it names.
func (l *loader) resolveODE() (err error) {
	spec := l.ode
	if spec.rtol, err = spec.tolerance("rtol", 1e-14, 0.1); err != nil {
		return err
	}
	if spec.atol, err = spec.tolerance("atol", 0, math.Inf(1)); err != nil {
		return err
	}
	if err := spec.readTimes(l.data); err != nil {
		return err
	}
	l.problem.start = spec.start
	for _, step := range []func() error{l.readGroups, l.readDoses, l.readForcings, l.readResets, l.lowerEquations} {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

func (spec *odeSpec) tolerance(key string, least, most float64) (float64, error) {
	f := spec.keys[key]
	value, err := spec.names.number(f)
	switch {
	case err != nil || !f.given():
		return 0, err
	case value <= 0:
		return 0, f.mismatch("a positive number")
	case value < least || value > most:
		return 0, f.mismatch(fmt.Sprintf("a number from %g to %g", least, most))
	}
	return value, nil
}

// readTimes leaves end at NaN if neither the section nor the data gives one.
func (spec *odeSpec) readTimes(data *dataset) (err error) {
	start, end := spec.keys["start"], spec.keys["end"]
	switch {
	case !start.given():
	case table.IsDate(start.node.Value):
		spec.startDate = start.node.Value
	case slices.Contains([]string{"-inf", "-.inf", "-infinity", "-∞"}, strings.ToLower(start.node.Value)):
		spec.start = math.Inf(-1)
	default:
		if spec.start, err = spec.names.number(start); err != nil {
			return err
		}
	}
	spec.end = math.NaN()
	if data != nil {
		if data.time, err = spec.readTimeColumn(data); err != nil {
			return err
		}
		if times := spec.distinctTimes(data); len(times) > 0 {
			spec.end = times[len(times)-1]
		}
	}
	switch {
	case !end.given():
		return nil
	case table.IsDate(end.node.Value):
		return end.mismatch("a number of days from the start")
	}
	if spec.end, err = spec.names.number(end); err == nil && spec.end <= spec.firstTime() {
		return end.mismatch(fmt.Sprintf("a time after the start, %g", spec.firstTime()))
	}
	return err
}

// readTimeColumn allows the times inf and -inf, which stand for steady states.
func (spec *odeSpec) readTimeColumn(data *dataset) (*column, error) {
	return data.read(cmp.Or(spec.keys["time"], spec.field), spec.timeColumn, func(index int) ([]float64, []table.Limit, error) {
		times, err := data.EndlessTimes(index, spec.startDate)
		return times, nil, err
	})
}

// firstTime is the start, or the time at which a steady state before it ends.
func (spec *odeSpec) firstTime() float64 {
	if finite(spec.start) {
		return spec.start
	}
	return 0
}

// distinctTimes returns the data's finite times from the start on, in order.
func (spec *odeSpec) distinctTimes(data *dataset) []float64 {
	times := slices.DeleteFunc(slices.Clone(data.time.values), func(t float64) bool { return t < spec.start || !finite(t) })
	slices.Sort(times)
	return slices.Compact(times)
}

// checkTime refuses a row at which the states are needed but have no value.
func (spec *odeSpec) checkTime(data *dataset, row int) error {
	switch t := data.time.values[row]; {
	case math.IsNaN(t):
		return data.cellErrorf(data.time, row, "leaves an observation without its time")
	case t < spec.start:
		return data.cellErrorf(data.time, row, `lies before the ODE's start, %s; set "start" under "ode"`,
			cmp.Or(spec.startDate, fmt.Sprint(spec.start)))
	}
	return nil
}
