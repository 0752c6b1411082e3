package problem

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/knothe-maps/knothe/internal/expr"
)

// A target is one expression that scores a point: log_likelihood, or the margin of
// an event. Its inner inputs are the predictions.
type target struct {
	formula
	loader *loader
	// A target that is no likelihood must say at which time it means a state.
	event, isOutcome bool
	// probes is what it asks of an ODE, and predicted whether it asks a simulator.
	probes    []probe
	inputs    map[probe]int
	predicted bool

	// How many predictions a simulator gives may show only in its first reply, so
	// the expression is compiled for that number then.
	compiling sync.Mutex
	compiled  atomic.Pointer[sizedProgram]
}

type sizedProgram struct {
	size    int
	program *expr.Program
	err     error
}

// unknownSize is a number of predictions that is not known yet.
const unknownSize = -1

// newTarget checks the expression, for a simulator that gives size predictions.
func (l *loader) newTarget(f formula, event bool, size int) (t *target, err error) {
	t = &target{formula: f, loader: l, event: event}
	if event {
		if t.tree, err = marginOf(f.tree); err != nil {
			return nil, f.locate(err)
		}
	}
	return t, t.check(size)
}

func (t *target) check(size int) error {
	t.inputs = map[probe]int{}
	graph := &t.loader.names.graph
	value, err := graph.LowerScalar(t.tree, t.scope(size))
	if err != nil {
		return t.locate(err)
	}
	if !t.predicted {
		t.compiled.Store(&sizedProgram{size: len(t.probes), program: graph.Compile(len(t.probes), value)})
	}
	t.loader.noteShadowedColumns(t.formula)
	return nil
}

func (t *target) scope(size int) scope {
	l := t.loader
	within := l.names.parameterScope("this expression").inlining(intermediateRole, outcomeRole)
	within.allowed, within.localNames = "columns, the model's output, "+within.allowed, l.outputNames()
	within.local = func(name *expr.Node) (expr.Term, error) {
		if s := l.ode.state(name.Word); s != nil {
			return t.stateInRows(name, s)
		}
		if name.Word == predictionName && l.simulator != nil {
			return t.predictions(size), nil
		}
		return t.vector(l.rowValues(t.field, name))
	}
	within.special = func(n *expr.Node) (expr.Term, error) {
		if n.Kind == expr.Call && l.ode != nil {
			return t.callODE(n)
		}
		return t.vector(l.rowValues(t.field, n))
	}
	return within
}

func (t *target) predictions(size int) expr.Term {
	if !t.predicted { // and never again, when other goroutines may read it
		t.predicted = true
	}
	term := expr.Term{Vector: true, Open: size == unknownSize}
	for i := range max(size, 1) {
		term.Values = append(term.Values, t.loader.names.graph.Inner(i))
	}
	return term
}

// vector returns a column, if there is one.
func (t *target) vector(c *column, err error) (expr.Term, error) {
	if c == nil {
		return expr.Term{}, err
	}
	term := expr.Term{Vector: true}
	for row, value := range c.values {
		if math.IsNaN(value) {
			return expr.Term{}, t.loader.data.cellErrorf(c, row, `is missing, but %q uses the whole column; only "observations" skips cells`, t.key)
		}
		term.Values = append(term.Values, t.loader.names.graph.Constant(value))
	}
	return term, nil
}

func (t *target) input(p probe) expr.Value {
	if _, known := t.inputs[p]; !known {
		t.inputs[p], t.probes = len(t.probes), append(t.probes, p)
	}
	return t.loader.names.graph.Inner(t.inputs[p])
}

// stateInRows returns a state at the time of each row of the data.
func (t *target) stateInRows(name *expr.Node, s *symbol) (expr.Term, error) {
	data := t.loader.data
	if data == nil || t.event || t.isOutcome {
		return expr.Term{}, name.Errorf("say when the state %s is meant: %s(5) is its value at t = 5, and max(%[2]s) its peak", name.Quoted(), s.name)
	}
	term := expr.Term{Vector: true}
	for row, time := range data.time.values {
		if err := t.loader.ode.checkTime(data, row); err != nil {
			return expr.Term{}, err
		}
		term.Values = append(term.Values, t.input(probe{group: data.group(row), state: s.index, time: time}))
	}
	return term, nil
}

// callODE knows I(5), and the max and min over time of an expression of states.
func (t *target) callODE(call *expr.Node) (expr.Term, error) {
	spec := t.loader.ode
	if t.loader.data != nil && !t.event && !t.isOutcome && t.loader.isDelayedInRows(t.field, call) {
		return t.delayed(call)
	}
	if s := spec.state(call.Word); s != nil {
		if len(call.Args) != 1 {
			return expr.Term{}, call.Errorf("%s needs one argument, the time", call.Quoted())
		}
		if t.loader.usesRows(call.Args[0]) && !t.event && !t.isOutcome {
			return t.shiftedState(call, s)
		}
		time, err := spec.constantTime(call.Args[0])
		err = cmp.Or(err, spec.checkSingle(call))
		if err == nil && time < spec.start {
			err = call.Errorf("%s lies before the ODE's start, %g", call.Quoted(), spec.start)
		}
		return expr.Scalar(t.input(probe{state: s.index, time: time})), err
	}
	sign := map[string]float64{"max": 1, "min": -1}[call.Word]
	if sign == 0 || len(call.Args) != 1 || !t.followsStates(call.Args[0]) {
		return expr.Term{}, nil
	}
	if math.IsNaN(spec.end) {
		return expr.Term{}, call.Errorf(`%s needs a last time: add "end" under "ode", or data with a time column`, call.Quoted())
	}
	watched, err := spec.names.graph.LowerScalar(call.Args[0], t.loader.timeScope(spec.groups[0], t.field, "an extreme over time"))
	return expr.Scalar(t.input(probe{sign: sign, watched: watched})), cmp.Or(err, spec.checkSingle(call))
}

// constantTime may be inf or -inf.
func (spec *odeSpec) constantTime(tree *expr.Node) (float64, error) {
	if v, err := spec.names.graph.LowerScalar(tree, spec.names.constantScope("a time")); err == nil {
		if time, _ := spec.names.graph.Known(v); math.IsInf(time, 0) {
			return time, nil
		}
	}
	return spec.names.constant(tree, "a time")
}

// delayed returns a call such as I(t - tau) in each row.
func (t *target) delayed(call *expr.Node) (expr.Term, error) {
	probes, err := t.loader.delayProbes(t.field, call)
	term := expr.Term{Vector: true}
	for row, p := range probes {
		if err := t.loader.ode.checkTime(t.loader.data, row); err != nil {
			return term, err
		}
		term.Values = append(term.Values, t.input(p))
	}
	return term, err
}

// shiftedState returns a state at a time that each row gives, as in C(t - 7).
func (t *target) shiftedState(call *expr.Node, s *symbol) (expr.Term, error) {
	times, err := t.loader.shiftedTimes(t.field, call)
	term := expr.Term{Vector: true}
	for row, time := range times {
		if !(time >= t.loader.ode.start) {
			return term, t.loader.tooEarly(call, row, time)
		}
		term.Values = append(term.Values, t.input(probe{group: t.loader.data.group(row), state: s.index, time: time}))
	}
	return term, err
}

// followsStates reports whether an expression is a function of time: it uses a
// state, and no column that would tie it to the data's rows.
func (t *target) followsStates(tree *expr.Node) bool {
	spec, names := t.loader.ode, formula{tree: tree}.mentions()
	return slices.ContainsFunc(names, func(name string) bool { return spec.state(name) != nil || spec.names.isA(name, intermediateRole) }) &&
		!slices.ContainsFunc(names, func(name string) bool {
			return spec.names.symbols[name] == nil && name != timeName && name != spec.timeColumn && t.loader.data.has(name)
		})
}

func (t *target) program(size int) *sizedProgram {
	if p := t.compiled.Load(); p != nil && p.size == size {
		return p
	}
	if !t.predicted || size == 0 {
		return &sizedProgram{err: errors.New("that is not the number it needs")}
	}
	t.compiling.Lock()
	defer t.compiling.Unlock()
	p, graph := &sizedProgram{size: size}, &t.loader.names.graph
	if known := t.compiled.Load(); known != nil && known.size == size {
		return known
	}
	var value expr.Value
	if value, p.err = graph.LowerScalar(t.tree, t.scope(size)); p.err == nil {
		p.program = graph.Compile(size, value)
	}
	t.compiled.Store(p)
	return p
}

func (t *target) score(x, predictions []float64) float64 {
	p := t.program(len(predictions))
	if p.err != nil {
		return math.NaN()
	}
	var value [1]float64
	p.program.Eval(value[:], x, predictions)
	if t.event { // an infinite margin is inside the event, and no failure
		return min(value[0], 1e300)
	}
	return value[0]
}

func (t *target) explain(x, predictions []float64) string {
	if p := t.program(len(predictions)); p.err != nil {
		return fmt.Sprintf("%s cannot use the model's %d predictions: %v", t.key, len(predictions), p.err)
	}
	return fmt.Sprintf("%s is %g", t.key, t.score(x, predictions))
}
