package problem

import (
	"context"
	"math"
	"slices"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/internal/ode"
	"github.com/knothe-maps/knothe/internal/simulator"
)

// A probe is one prediction of an ODE: a state at a time, or an extreme.
type probe struct {
	group, state int
	time         float64
	// sign is 1 for the maximum of watched, -1 for its minimum, and 0 for a state.
	sign    float64
	watched expr.Value
}

// odeModel is the ODE of one group, compiled for the probes that the problem needs.
type odeModel struct {
	doses    []ode.Dose
	forcings []forcing
	system   ode.System
	// The solution runs to end, and extremes are sought up to horizon.
	start, end, horizon float64
	// setup gives the initial values, then the times at which an equation jumps.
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
	graph, n, forcings := &spec.names.graph, len(spec.states), len(g.forcings)
	_, inputs := graph.Inputs(g.slopes...)
	breaks := graph.Switches(graph.Inner(0), g.slopes)
	for _, t := range g.tabulatedTimes() {
		breaks = append(breaks, graph.Constant(t))
	}
	m := &odeModel{
		system: ode.System{Names: spec.stateNames(), Forced: slices.Contains(inputs, 0) || forcings > 0, RelTol: spec.rtol, AbsTol: spec.atol},
		start:  spec.start, end: spec.start, probes: probes, breaks: len(breaks), doses: g.doses, forcings: g.forcings,
		setup:     graph.Compile(0, slices.Concat(g.starts, breaks)...),
		equations: graph.Compile(1+n+forcings, g.slopes...),
	}
	if partials, ok := graph.Partials(g.slopes, 1, n); ok {
		values := make([]expr.Value, len(partials))
		for i, partial := range partials {
			values[i], m.system.Entries = partial.Value, append(m.system.Entries, ode.Entry{Row: partial.Output, Column: partial.Input - 1})
		}
		m.jacobian = graph.Compile(1+n+forcings, values...)
	}
	for _, p := range probes {
		if p.sign == 0 {
			m.times, m.end = append(m.times, p.time), max(m.end, p.time)
		} else {
			m.end = max(m.end, spec.end)
		}
	}
	slices.Sort(m.times)
	m.times = slices.Compact(m.times)
	var watched []expr.Value
	for _, p := range probes {
		if p.sign == 0 {
			at, _ := slices.BinarySearch(m.times, p.time)
			m.sources = append(m.sources, at*n+p.state)
		} else {
			m.sources, m.signs, watched = append(m.sources, len(watched)), append(m.signs, p.sign), append(watched, p.watched)
		}
	}
	m.watched, m.horizon = graph.Compile(1+n+forcings, watched...), spec.end
	return m
}

// odeSlot solves an odeModel for one goroutine.
type odeSlot struct {
	*odeModel
	solver                  *ode.Solver
	slopes, partials, watch *expr.Machine
	course                  ode.Course
	prepared, path          []float64
	// peaks holds the largest value so far of each watched output times its sign.
	peaks []float64
}

// Slot makes odeModel a simulator.Model.
func (m *odeModel) Slot() simulator.Slot {
	n := len(m.system.Names)
	s := &odeSlot{
		odeModel: m, slopes: m.equations.Machine(), watch: m.watched.Machine(),
		prepared: make([]float64, n+m.breaks), path: make([]float64, n*len(m.times)), peaks: make([]float64, len(m.signs)),
	}
	system := m.system
	system.Func = m.asFunc(s.slopes)
	if m.jacobian != nil {
		s.partials = m.jacobian.Machine()
		system.Jacobian = m.asFunc(s.partials)
	}
	s.solver = ode.NewSolver(system)
	s.course = ode.Course{Start: m.start, End: m.end, Times: m.times, Initial: s.prepared[:n], Breaks: s.prepared[n:], Doses: m.doses}
	if len(s.peaks) > 0 {
		s.course.Visit = s.visit
	}
	return s
}

func (m *odeModel) asFunc(machine *expr.Machine) ode.Func {
	return func(dst []float64, t float64, y []float64) {
		inner := machine.Inner
		inner[0] = t
		for i, value := range y { // faster than copy for a few states
			inner[1+i] = value
		}
		m.force(inner)
		machine.Run()
		machine.Outputs(dst)
	}
}

// force fills in the last inner inputs from the first, the time.
func (m *odeModel) force(inner []float64) {
	for k := range m.forcings {
		inner[len(inner)-len(m.forcings)+k] = m.forcings[k].at(inner[0])
	}
}

func (s *odeSlot) Evaluate(ctx context.Context, x []float64) (simulator.Output, error) {
	s.setup.Eval(s.prepared, x, nil)
	slices.Sort(s.course.Breaks)
	s.slopes.Bind(x)
	if s.partials != nil {
		s.partials.Bind(x)
	}
	s.watch.Bind(x)
	s.watch.Inner[0] = s.start
	copy(s.watch.Inner[1:], s.course.Initial)
	s.force(s.watch.Inner)
	s.watch.Run()
	for k, sign := range s.signs {
		s.peaks[k] = sign * s.watch.Output(k)
	}
	if err := s.solver.Solve(ctx, s.path, s.course); ctx.Err() != nil {
		return simulator.Output{}, ctx.Err()
	} else if err != nil {
		return simulator.Output{LogLikelihood: math.Inf(-1), Failure: "the ODE could not be solved: " + err.Error()}, nil
	}
	predictions := make([]float64, len(s.probes))
	for i, p := range s.probes {
		if p.sign == 0 {
			predictions[i] = s.path[s.sources[i]]
		} else {
			predictions[i] = p.sign * s.peaks[s.sources[i]]
		}
	}
	return simulator.Output{Predictions: predictions}, nil
}

func (*odeSlot) Close() error { return nil }

// visit raises the peaks by what a step holds. An accurate step has at most one
// hump, so it is searched only if its values come near the peak so far.
func (s *odeSlot) visit(from, to float64) {
	if to = min(to, s.horizon); from >= to {
		return
	}
	for k, sign := range s.signs {
		height := func(t float64) float64 {
			s.watch.Inner[0] = t
			s.solver.At(s.watch.Inner[1:1+len(s.system.Names)], t)
			s.force(s.watch.Inner)
			s.watch.Run()
			return sign * s.watch.Output(k)
		}
		left, middle, right := height(from), height((from+to)/2), height(to)
		best := max(left, middle, right)
		// The parabola through the three values peaks (right-left)/(2·bend) half-steps
		// from the middle.
		bend := 2*middle - left - right
		if bend > 0 && math.Abs(right-left) < 3*bend && best+bend > s.peaks[k] {
			best = max(best, goldenMaximum(height, from, to))
		}
		s.peaks[k] = max(s.peaks[k], best)
	}
}

// goldenMaximum returns the height of a single hump between lo and hi.
func goldenMaximum(height func(float64) float64, lo, hi float64) float64 {
	const share = math.Phi - 1
	a, b := hi-share*(hi-lo), lo+share*(hi-lo)
	atA, atB := height(a), height(b)
	for range 20 {
		if atA < atB {
			lo, a, atA = a, b, atB
			b = lo + share*(hi-lo)
			atB = height(b)
		} else {
			hi, b, atB = b, a, atA
			a = hi - share*(hi-lo)
			atA = height(a)
		}
	}
	return max(atA, atB)
}
