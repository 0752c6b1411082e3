package problem

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/internal/ode"
	"github.com/knothe-maps/knothe/internal/simulator"
)

// A probe is one prediction of an ODE: a state or a delay at a time, or an extreme.
type probe struct {
	group, state int
	time         float64
	// delay is 1 + the place of one among the group's, or else 0.
	delay int
	// sign is 1 for the maximum of watched, -1 for its minimum, and else 0.
	sign    float64
	watched expr.Value
}

// odeModel is the ODE of one group, compiled for the probes that the problem needs.
type odeModel struct {
	doses    []dose
	routes   []route
	forcings []forcing
	delays   delays
	resets   resets
	system   ode.System
	// The solution runs to end, and extremes are sought up to horizon.
	start, end, horizon float64
	// setup gives the initial values, the lag and share of each route, and the times at which an equation jumps.
	setup, equations, watched *expr.Program
	// jacobian is nil if the equations have no derivatives in closed form.
	jacobian *expr.Program
	breaks   int
	probes   []probe
	times    []float64
	// sources holds for each probe its index in the solver's output, or among the
	// outputs of watched.
	sources []int
	signs   []float64
}

func (spec *odeSpec) compileGroup(g *group, probes []probe) *odeModel {
	graph, n, inner := &spec.names.graph, len(spec.states), spec.present()+len(g.delays)
	steering := slices.Clone(g.slopes)
	for _, r := range g.resets {
		steering = append(steering, r.condition)
	}
	_, used := graph.Inputs(steering...)
	m := &odeModel{
		system: ode.System{Names: spec.stateNames(), Forced: slices.Contains(used, 0) || len(g.forcings) > 0, RelTol: spec.rtol, AbsTol: spec.atol},
		start:  spec.start, end: spec.start, horizon: spec.end, doses: g.doses, routes: g.routes, forcings: g.forcings,
		delays: spec.compileDelays(g, used), resets: spec.compileResets(g, inner), equations: graph.Compile(inner, g.slopes...),
	}
	m.system.Remembered = m.delays.remembered
	setup := slices.Clone(g.starts)
	for _, r := range g.routes {
		setup = append(setup, r.lag, r.share)
	}
	breaks := append(graph.Switches(graph.Inner(0), steering), m.delays.breaks...)
	for _, t := range g.tabulatedTimes() {
		breaks = append(breaks, graph.Constant(t))
	}
	m.breaks, m.setup = len(breaks), graph.Compile(0, append(setup, breaks...)...)
	if partials, ok := graph.Partials(g.slopes, 1, n); ok && !m.delays.followStates {
		values := make([]expr.Value, len(partials))
		for i, partial := range partials {
			values[i], m.system.Entries = partial.Value, append(m.system.Entries, ode.Entry{Row: partial.Output, Column: partial.Input - 1})
		}
		m.jacobian = graph.Compile(inner, values...)
	}
	m.watched = graph.Compile(inner, m.place(probes)...)
	return m
}

// place finds the times and the sources of the probes, and returns what must be watched for extremes.
func (m *odeModel) place(probes []probe) (watched []expr.Value) {
	for _, p := range probes {
		if p.sign != 0 {
			m.end = max(m.end, m.horizon)
			continue
		}
		if m.times = append(m.times, p.time); finite(p.time) {
			m.end = max(m.end, p.time)
		}
	}
	slices.Sort(m.times)
	m.probes, m.times = probes, slices.Compact(m.times)
	for _, p := range probes {
		if p.sign == 0 {
			at, _ := slices.BinarySearch(m.times, p.time)
			m.sources = append(m.sources, at*len(m.system.Names)+p.state)
		} else {
			m.sources, m.signs, watched = append(m.sources, len(watched)), append(m.signs, p.sign), append(watched, p.watched)
		}
	}
	return watched
}

// odeSlot solves an odeModel for one goroutine.
type odeSlot struct {
	*odeModel
	solver *ode.Solver
	// machines holds all that must be bound to the parameters.
	machines          []*expr.Machine
	watch, delayTimes *expr.Machine
	course            ode.Course
	prepared, path    []float64
	// between has the states within a step.
	between []float64
	// peaks holds the largest value so far of each watched output times its sign.
	peaks []float64
	// foresight is a delay that has been negative in this solve, or nil.
	foresight *expr.Node
}

// Slot makes odeModel a simulator.Model.
func (m *odeModel) Slot() simulator.Slot {
	n := len(m.system.Names)
	s := &odeSlot{
		odeModel: m, prepared: make([]float64, n+2*len(m.routes)+m.breaks), path: make([]float64, n*len(m.times)),
		between: make([]float64, n), peaks: make([]float64, len(m.signs)),
	}
	if s.watch = s.machine(m.watched); len(m.delays.all) > 0 {
		s.delayTimes = s.machine(m.delays.times)
	}
	system := m.system
	system.Func, system.Events = s.asFunc(s.machine(m.equations)), s.events()
	if m.jacobian != nil {
		system.Jacobian = s.asFunc(s.machine(m.jacobian))
	}
	s.solver = ode.NewSolver(system)
	s.course = ode.Course{Start: m.start, End: m.end, Times: m.times, Initial: s.prepared[:n], Lags: make([]float64, m.delays.constants)}
	if len(s.peaks) > 0 {
		s.course.Begin, s.course.Visit = s.begin, s.visit
	}
	return s
}

func (s *odeSlot) machine(program *expr.Program) *expr.Machine {
	s.machines = append(s.machines, program.Machine())
	return s.machines[len(s.machines)-1]
}

func (s *odeSlot) asFunc(machine *expr.Machine) ode.Func {
	if len(s.forcings)+len(s.delays.all) > 0 {
		return func(dst []float64, t float64, y []float64) {
			s.run(machine, t, y)
			machine.Outputs(dst)
		}
	}
	// A small system spends most of its time here, and one more call would show.
	return func(dst []float64, t float64, y []float64) {
		inner := machine.Inner
		inner[0] = t
		for i, value := range y { // faster than copy for a few states
			inner[1+i] = value
		}
		machine.Run()
		machine.Outputs(dst)
	}
}

// run computes a machine's outputs at a time and its states.
func (s *odeSlot) run(machine *expr.Machine, t float64, y []float64) {
	inner := machine.Inner
	inner[0] = t
	for i, value := range y {
		inner[1+i] = value
	}
	for k := range s.forcings {
		inner[1+len(y)+k] = s.forcings[k].at(t)
	}
	if s.delayTimes != nil {
		s.recall(inner)
	}
	machine.Run()
}

func (s *odeSlot) Evaluate(ctx context.Context, x []float64) (simulator.Output, error) {
	predictions, err := s.predict(ctx, x)
	if ctx.Err() != nil {
		return simulator.Output{}, ctx.Err()
	} else if err != nil {
		return simulator.Output{LogLikelihood: math.Inf(-1), Failure: "the ODE could not be solved: " + err.Error()}, nil
	}
	return simulator.Output{Predictions: predictions}, nil
}

func (s *odeSlot) predict(ctx context.Context, x []float64) ([]float64, error) {
	if err := s.prepare(x); err != nil {
		return nil, err
	}
	if err := s.solver.Solve(ctx, s.path, s.course); err != nil {
		return nil, s.blame(err)
	}
	predictions, n := make([]float64, len(s.probes)), len(s.between)
	for i, p := range s.probes {
		switch {
		case p.sign != 0:
			predictions[i] = p.sign * s.peaks[s.sources[i]]
		case p.delay == 0:
			predictions[i] = s.path[s.sources[i]]
		default:
			s.run(s.watch, p.time, s.path[s.sources[i]:][:n])
			if predictions[i] = s.watch.Inner[n+len(s.forcings)+p.delay]; math.IsNaN(predictions[i]) {
				return nil, s.blame(fmt.Errorf("%s is not a number at t = %g", s.delays.all[p.delay-1].call.Quoted(), p.time))
			}
		}
	}
	return predictions, nil
}

// prepare computes all that depends on the parameters alone.
func (s *odeSlot) prepare(x []float64) error {
	for _, machine := range s.machines {
		machine.Bind(x)
	}
	s.setup.Eval(s.prepared, x, nil)
	if s.foresight = nil; len(s.course.Lags) > 0 {
		s.delays.lags.Eval(s.course.Lags, x, nil)
	}
	terms := s.prepared[len(s.course.Initial):]
	s.course.Breaks = append(s.course.Breaks[:0], terms[2*len(s.routes):]...)
	err := s.schedule(&s.course, terms)
	slices.Sort(s.course.Breaks)
	return err
}

// blame returns the cause of a failure, if the solver could not know it.
func (s *odeSlot) blame(err error) error {
	if s.foresight != nil {
		return fmt.Errorf("the delay in %s is negative", s.foresight.Quoted())
	}
	return err
}

func (*odeSlot) Close() error { return nil }

func (s *odeSlot) begin(t float64, y []float64) {
	s.run(s.watch, t, y)
	for k, sign := range s.signs {
		s.peaks[k] = sign * s.watch.Output(k)
	}
}

// visit raises the peaks by what a step holds.
func (s *odeSlot) visit(from, to float64) {
	if to = min(to, s.horizon); from >= to {
		return
	}
	for k, sign := range s.signs {
		height := func(t float64) float64 {
			s.solver.At(s.between, t)
			s.run(s.watch, t, s.between)
			return sign * s.watch.Output(k)
		}
		left, middle, right := height(from), height((from+to)/2), height(to)
		best := max(left, middle, right)
		if ode.MayPeakAbove(s.peaks[k], left, middle, right) {
			_, top := ode.Peak(height, from, to)
			best = max(best, top)
		}
		s.peaks[k] = max(s.peaks[k], best)
	}
}
