package problem

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/knothe-maps/knothe/internal/expr"
)

// A delay is a state or an input at an earlier time, as in N(t - tau).
type delay struct {
	call   *expr.Node
	symbol *symbol
	time   expr.Value
}

// present counts the inner inputs that come before the delays: the time, the states and the forcings.
func (spec *odeSpec) present() int { return 1 + len(spec.states) + len(spec.names.byRole[forcingRole]) }

// delayable returns the state or input that a node calls, or nil.
func (spec *odeSpec) delayable(n *expr.Node) *symbol {
	if spec == nil || n.Kind != expr.Call {
		return nil
	}
	if s := spec.names.symbols[n.Word]; s != nil && (s.role == stateRole || s.role == forcingRole) {
		return s
	}
	return nil
}

// addDelay returns the place of the call among the group's delays.
func (l *loader) addDelay(g *group, call *expr.Node, within scope) (int, error) {
	spec, graph := l.ode, &l.names.graph
	if len(call.Args) != 1 {
		return 0, call.Errorf("%s needs one argument, an earlier time such as t - 2; write a product with *", call.Quoted())
	}
	time, err := graph.LowerScalar(call.Args[0], within)
	if err != nil {
		return 0, err
	}
	d := delay{call: call, symbol: spec.delayable(call), time: time}
	if known := slices.IndexFunc(g.delays, func(e delay) bool { return e.symbol == d.symbol && e.time == time }); known >= 0 {
		return known, nil
	}
	_, inner := graph.Inputs(time)
	lag, isConstant := graph.Lag(0, time)
	switch {
	case !slices.Contains(inner, 0):
		return 0, call.Errorf("the time in %s does not move with t; write a delay like %s(t - 2), and a product with *", call.Quoted(), call.Word)
	case slices.Max(inner) >= spec.present():
		return 0, call.Errorf("the time in %s uses another delayed value; it may use the present states only", call.Quoted())
	case isConstant && d.symbol.role == stateRole && l.isAlwaysNegative(lag):
		return 0, call.Errorf("%s asks for a state in the future; write a delay like %s(t - 2)", call.Quoted(), call.Word)
	}
	g.delays = append(g.delays, d)
	return len(g.delays) - 1, nil
}

// isAlwaysNegative reports whether an expression of the parameters is so at each of many draws from the prior.
func (l *loader) isAlwaysNegative(v expr.Value) bool {
	const draws = 1000
	if value, known := l.names.graph.Known(v); known {
		return value < 0
	}
	prior, program, rng := l.problem.Parameters, l.names.graph.Compile(0, v), rand.New(rand.NewPCG(1, 1))
	x, z := make([]float64, len(prior.priors)), make([]float64, len(prior.priors))
	var value [1]float64
	for range draws {
		for j := range z {
			z[j] = rng.NormFloat64()
		}
		prior.FromNormal(x, z)
		if program.Eval(value[:], x, nil); !(value[0] < 0) {
			return false
		}
	}
	return true
}

// isDelayedInRows reports whether the likelihood must read a call as a delay. Other
// calls, such as C(t - 7), ask for states at times that are known beforehand.
func (l *loader) isDelayedInRows(f field, call *expr.Node) bool {
	s := l.ode.delayable(call)
	if s == nil || len(call.Args) != 1 {
		return false
	}
	names := formula{tree: call.Args[0]}.mentions()
	if !slices.Contains(names, timeName) && !slices.Contains(names, l.ode.timeColumn) {
		return false
	}
	varies := func(name string) bool { return l.names.symbols[name] != nil && !l.names.isA(name, constantRole) }
	if s.role == forcingRole || slices.ContainsFunc(names, varies) {
		return true
	}
	// Only equations with delays say what the states were before the start.
	times, _ := l.shiftedTimes(f, call)
	return l.ode.hasDelays && slices.ContainsFunc(times, func(t float64) bool { return t < l.ode.start })
}

// delayProbes returns for each row the probe of such a call.
func (l *loader) delayProbes(f field, call *expr.Node) ([]probe, error) {
	places := make([]int, len(l.ode.groups))
	for i, g := range l.ode.groups {
		var err error
		if places[i], err = l.addDelay(g, call, l.timeScope(g, f, "a delay")); err != nil {
			return nil, err
		}
	}
	probes := make([]probe, l.data.Len())
	for row, t := range l.data.time.values {
		probes[row] = probe{group: l.data.group(row), time: t, delay: 1 + places[l.data.group(row)]}
	}
	return probes, nil
}

// delayedInput asks the ODE for such a call in each row.
func (b *binder) delayedInput(f field, call *expr.Node) (rowInput, error) {
	probes, err := b.delayProbes(f, call)
	in := rowInput{places: slices.Repeat([]int{-1}, len(probes))}
	for row, p := range probes {
		if !(p.time >= b.ode.start) {
			continue
		}
		if _, known := b.places[p]; !known {
			b.places[p], b.probes = len(b.probes), append(b.probes, p)
		}
		in.places[row] = b.places[p]
	}
	return in, err
}

// delays is those of a group, compiled.
type delays struct {
	all []delay
	// times has an output for each. lags gives the constant ones among those that steer the solution.
	times, lags *expr.Program
	constants   int
	// remembered lists the states that are delayed, and places has for each delay its place there, or else among the forcings.
	remembered, places []int
	// breaks are the times at which a delayed input passes a row of its table.
	breaks []expr.Value
	// followStates says that some delay depends on the states.
	followStates bool
}

// compileDelays takes the inner inputs that the equations and the events use.
func (spec *odeSpec) compileDelays(g *group, used []int) delays {
	graph, d := &spec.names.graph, delays{all: slices.Clone(g.delays)}
	var times, lags []expr.Value
	for k, one := range d.all {
		times = append(times, one.time)
		steers, place := slices.Contains(used, spec.present()+k), one.symbol.index
		lag, isConstant := graph.Lag(0, one.time)
		if one.symbol.role == stateRole {
			if place = slices.Index(d.remembered, one.symbol.index); place < 0 {
				place, d.remembered = len(d.remembered), append(d.remembered, one.symbol.index)
			}
			if steers && isConstant && !slices.Contains(lags, lag) {
				lags = append(lags, lag)
			}
		} else if steers {
			for _, knot := range g.forcings[place].times {
				d.breaks = append(d.breaks, graph.Solve(graph.Inner(0), one.time, graph.Constant(knot))...)
			}
		}
		_, inner := graph.Inputs(one.time)
		d.followStates = d.followStates || steers && slices.ContainsFunc(inner, func(i int) bool { return i >= 1 && i <= len(spec.states) })
		d.places = append(d.places, place)
	}
	d.times, d.lags, d.constants = graph.Compile(spec.present(), times...), graph.Compile(0, lags...), len(lags)
	return d
}

// recall fills in the delays among the inner inputs, from those before them.
func (s *odeSlot) recall(inner []float64) {
	d, now := &s.delays, inner[0]
	present := copy(s.delayTimes.Inner, inner)
	s.delayTimes.Run()
	for k, one := range d.all {
		switch then, value := s.delayTimes.Output(k), &inner[present+k]; {
		case one.symbol.role == forcingRole:
			*value = s.forcings[d.places[k]].at(then)
		case math.IsInf(now, 0) && then == now:
			*value = inner[1+one.symbol.index]
		case then > now+1e-14*math.Abs(now):
			*value, s.foresight = math.NaN(), one.call
		default:
			*value = s.solver.Past(d.places[k], then)
		}
	}
}
