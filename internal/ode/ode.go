// Package ode solves initial-value problems with adaptive steps. It starts with an
// explicit method and changes to an implicit one, and back, as the system turns
// stiff. It also handles delays, events and steady states. Every solve ends: its
// work is bounded.
package ode

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/internal/failure"
)

// DefaultRelTol leaves errors far below the noise of any measurement, so that a
// likelihood is smooth in its parameters.
const DefaultRelTol = 1e-8

// MaxEvaluations bounds the evaluations of the derivative in one solve.
const MaxEvaluations = 3_000_000

// Func sets dydt to the derivative of the states y at the time t.
type Func func(dydt []float64, t float64, y []float64)

// System is a set of differential equations.
type System struct {
	// Names has an entry for each state, for messages.
	Names []string
	Func  Func
	// Jacobian, if set, gives the derivatives of Func at the Entries, in their order.
	// All others are zero. Differences, which stand in for it, are slower, and their
	// noise can hold a very stiff system back.
	Jacobian Func
	Entries  []Entry
	// Forced says that Func depends on t. Steps are then kept to a hundredth of
	// the span, lest they miss a pulse.
	Forced bool
	// RelTol is DefaultRelTol if zero.
	RelTol float64
	// AbsTol, if zero, follows the size of each state, whatever its units.
	AbsTol float64
	// Remembered lists the states whose past is read through Solver.Past.
	Remembered []int
	Events     Events
}

// Entry stands for the derivative of the equation Row by the state Column.
type Entry struct{ Row, Column int }

// Course is one initial-value problem for a System.
type Course struct {
	// A Start of -Inf stands for the steady state that Initial reaches before the time 0 and before all breaks.
	Start, End float64
	Initial    []float64
	// Times are in rising order, from Start to End. A last one of +Inf asks for the steady state.
	Times []float64
	// Breaks are times, in rising order, at which Func may jump. No step crosses
	// one.
	Breaks []float64
	// Doses are in order of time, each at Start or at a break. The output at a dose's time is the state before it.
	Doses []Dose
	// Lags are those delays that are constant. After each, Func meets a jump again.
	Lags []float64
	// Begin, if set, is shown the first time and states.
	Begin func(t float64, y []float64)
	// Visit, if set, is called after each step up to End, and may call Solver.At.
	Visit func(from, to float64)
}

// Dose is an amount that is added to a state at once.
type Dose struct {
	Time, Amount float64
	State        int
}

// A method takes steps from the solver's present state.
type method interface {
	// try sets the solver's next state and derivative, and returns the error as
	// a multiple of the tolerance. NaN is a rejection.
	try(h float64) float64
	// interpolate gives the state at a share of the step last tried.
	interpolate(dst []float64, h, share float64)
	// polynomial is the same for one state, as a function of the share.
	polynomial(state int, h float64) quartic
	// stiffness estimates h times the system's fastest rate.
	stiffness(h float64) float64
	// errorOrder is the power of h with which the error estimate grows.
	errorOrder() float64
}

// Solver solves one System again and again without allocating. It is not safe for
// concurrent use.
type Solver struct {
	system    System
	tolerance tolerance
	explicit  *dormandPrince
	implicit  *rodas
	method    method
	control   control
	switching switching
	// window is more steps than the rise of any spike takes.
	window int
	// past is nil without delays, and watcher without events.
	past    *history
	watcher *watcher
	rest    *settling

	// span is the time scale of the course, and longest its longest step.
	span, longest float64
	// echoes counts the delays after which a jump at the present time is still felt. It is noJump if there is none.
	echoes int
	// While isHeld, Func sees the time heldAt, which is shift behind the solver's.
	isHeld        bool
	heldAt, shift float64

	// The clock counts from origin, the last break, so that it can resolve a fast
	// transient there. Func sees times from earliest to latest only.
	origin, clock, h float64
	earliest, latest float64
	y, dydt          []float64
	next, nextDydt   []float64
	evaluations      int
	initialSize      float64
	// Once a step has met a NaN, Func sees zero for a state that noise has made
	// negative: it may be taking a root.
	guarded bool
	cleaned []float64
}

// NewSolver returns a solver for the system.
func NewSolver(system System) *Solver {
	n := len(system.Names)
	// A delayed state may hold a pulse, and a condition be true for a short while.
	system.Forced = system.Forced || len(system.Remembered)+len(system.Events.Names) > 0
	s := &Solver{system: system, tolerance: newTolerance(system), switching: switchingFor(system)}
	s.window = int(50 / math.Pow(s.tolerance.relative, 0.2))
	allocate(n, &s.y, &s.dydt, &s.next, &s.nextDydt, &s.cleaned)
	s.explicit = newDormandPrince(s)
	if len(system.Remembered) > 0 {
		s.past = newHistory(s)
	}
	if len(system.Events.Names) > 0 {
		s.watcher = newWatcher(s)
	}
	return s
}

func allocate(n int, vectors ...*[]float64) {
	for _, v := range vectors {
		*v = make([]float64, n)
	}
}

// Solve writes the states at each of the course's times to dst, one time after
// another. Its error is ctx's, or says where and why the solution broke down.
func (s *Solver) Solve(ctx context.Context, dst []float64, course Course) error {
	if i := firstNotFinite(course.Initial); i >= 0 {
		return fmt.Errorf("the initial value of %s is %g", s.system.Names[i], course.Initial[i])
	}
	endless := len(course.Times) > 0 && math.IsInf(course.Times[len(course.Times)-1], 1)
	if endless {
		course.End = max(course.End, lastFinite(course.Breaks))
	}
	if err := s.begin(ctx, &course); err != nil {
		return err
	}
	out := output{dst: dst, times: course.Times}
	for out.due(course.Start) {
		copy(out.take(len(s.y)), s.y)
	}
	if course.Begin != nil {
		course.Begin(course.Start, s.y)
	}
	if err := s.advance(ctx, &course, &out, course.Start, course.End); err != nil || !endless {
		return err
	}
	if err := s.settle(ctx, course, course.End); err != nil {
		return unsettled("at the time inf", err)
	}
	for len(out.times) > 0 {
		copy(out.take(len(s.y)), s.y)
	}
	return nil
}

// begin puts the solver at the start of the course, whose times it makes finite.
func (s *Solver) begin(ctx context.Context, course *Course) error {
	fromRest := math.IsInf(course.Start, -1)
	if fromRest {
		course.Start = min(0, firstFinite(course.Breaks))
		course.End = max(course.End, course.Start)
	}
	s.span, s.isHeld, s.shift = cmp.Or(course.End-course.Start, 1), false, 0
	states, before := course.Initial, course.Start
	if fromRest {
		if err := s.findRest(ctx, course); err != nil {
			return unsettled("before the start", err)
		}
		states, before = s.y, s.heldAt
	}
	if s.longest = course.End - course.Start; s.system.Forced {
		s.longest /= 100
	}
	return s.reset(states, course.Start, before)
}

// reset forgets all but the states at the start. Events compare with the time before.
func (s *Solver) reset(states []float64, start, before float64) error {
	copy(s.y, states)
	s.tolerance.reset(s.y)
	s.evaluations, s.guarded, s.initialSize = 0, false, max(1, floats.Norm(s.y, math.Inf(1)))
	s.echoes = echoesOfKink
	if s.past != nil {
		s.past.reset(start)
	}
	if s.watcher != nil {
		return s.watcher.reset(s.seen(before))
	}
	return nil
}

// advance integrates from one time to a later, and uses up the breaks and doses on the way.
func (s *Solver) advance(ctx context.Context, course *Course, out *output, from, end float64) (err error) {
	for isDisturbed := s.echoes != noJump; from < end && err == nil; isDisturbed = false {
		for ; len(course.Breaks) > 0 && !(course.Breaks[0] > from); course.Breaks = course.Breaks[1:] {
			s.echoes, isDisturbed = max(s.echoes, echoesOfBreak), true
		}
		for ; len(course.Doses) > 0 && course.Doses[0].Time <= from; course.Doses = course.Doses[1:] {
			s.y[course.Doses[0].State] += course.Doses[0].Amount
			s.tolerance.note(s.y)
			s.echoes, isDisturbed = echoesOfJump, true
		}
		to := end
		if len(course.Breaks) > 0 {
			to = min(to, course.Breaks[0])
		}
		if s.watcher != nil && isDisturbed {
			s.enter(from, to)
			if err := s.watcher.fire(0); err != nil {
				return err
			}
		}
		if s.past != nil {
			to = min(to, s.past.nextEcho(from, course.Lags))
		}
		from, err = s.cross(ctx, course, out, from, to)
	}
	return err
}

// output is what remains to be written.
type output struct{ dst, times []float64 }

func (o *output) due(t float64) bool { return len(o.times) > 0 && o.times[0] <= t }

func (o *output) take(n int) []float64 {
	row := o.dst[:n]
	o.dst, o.times = o.dst[n:], o.times[1:]
	return row
}

// enter sets the clock to the start of an interval that has no break inside.
func (s *Solver) enter(from, to float64) {
	// The margin keeps Func on this side of a break, despite rounding in either.
	margin := min((to-from)/2, 0x1p-48*max(math.Abs(from), math.Abs(to)))
	s.origin, s.clock, s.earliest, s.latest = from, 0, from+margin, to-margin
	if s.past != nil && s.echoes != noJump {
		s.past.restart(from)
	}
}

// cross integrates over such an interval, or up to an event in it, and returns the time reached.
func (s *Solver) cross(ctx context.Context, course *Course, out *output, from, to float64) (float64, error) {
	span := to - from
	s.enter(from, to)
	s.derive(s.dydt, 0, s.y)
	if i := firstNotFinite(s.dydt); i >= 0 {
		return 0, fmt.Errorf("the derivative of %s is %g at t = %g", s.system.Names[i], s.dydt[i], from)
	}
	if s.echoes != noJump {
		s.method, s.control = s.explicit, control{h: s.firstStep(min(span, s.longest))}
	}
	s.echoes, s.control.markedClock = noJump, 0
	if s.implicit != nil {
		s.implicit.linearisedAt = math.NaN()
	}
	for steps := 1; s.clock < span; steps++ {
		stop := span
		// The implicit method's steps can be far longer than its interpolant allows.
		if s.method != s.explicit && len(out.times) > 0 {
			stop = min(stop, out.times[0]-from)
		}
		reached, err := s.step(stop, s.longest)
		if err == nil && s.past != nil {
			err = s.past.record()
		}
		if err != nil {
			return 0, err
		}
		if s.watcher != nil {
			if share, found, err := s.watcher.search(); err != nil {
				return 0, err
			} else if found {
				return s.stopAtEvent(course, out, share, to)
			}
		}
		for len(out.times) > 0 && out.times[0] <= to && out.times[0]-from <= reached {
			t := out.times[0]
			s.At(out.take(len(s.y)), t)
		}
		if course.Visit != nil {
			course.Visit(from+s.clock, from+reached)
		}
		s.accept(reached, span, steps)
		if steps%s.window == 0 && s.runsAway() {
			return 0, s.breakdown()
		}
		if steps%64 == 0 && ctx.Err() != nil {
			return 0, ctx.Err()
		}
	}
	return to, nil
}

// At sets dst to the states at a time within the step being visited.
func (s *Solver) At(dst []float64, t float64) {
	s.method.interpolate(dst, s.h, (t-s.origin-s.clock)/s.h)
	// A negative value would ruin a logarithm or a Poisson mean.
	s.tolerance.mendSigns(dst, -1)
}

// time returns the time at a reading of the clock, kept off the ends of the interval.
func (s *Solver) time(clock float64) float64 {
	t := s.origin + clock
	switch {
	case t < s.earliest:
		return s.earliest
	case t > s.latest:
		return s.latest
	}
	return t
}

// seen returns the time to show the system in place of t.
func (s *Solver) seen(t float64) float64 {
	if !s.isHeld {
		return t
	}
	s.shift = t - s.heldAt
	return s.heldAt
}

func (s *Solver) derive(dydt []float64, clock float64, y []float64) {
	s.evaluations++
	s.system.Func(dydt, s.seen(s.time(clock)), s.shown(y))
}

// shown returns the states as the system sees them.
func (s *Solver) shown(y []float64) []float64 {
	if !s.guarded {
		return y
	}
	copy(s.cleaned, y)
	s.tolerance.mendSigns(s.cleaned, 0)
	return s.cleaned
}

// breakdown explains why no step succeeds.
func (s *Solver) breakdown() error {
	t, names := s.origin+s.clock, s.system.Names
	largest := 0
	for i, y := range s.y {
		if math.Abs(y) > math.Abs(s.y[largest]) {
			largest = i
		}
	}
	if s.evaluations > MaxEvaluations {
		return fmt.Errorf("the solver reached its limit of %d evaluations of the equations at t = %.6g; they may oscillate or switch very fast", MaxEvaluations, t)
	}
	if i := firstNotFinite(s.nextDydt); i >= 0 && math.Abs(s.y[largest]) < 1e100 {
		return fmt.Errorf("the derivative of %s is not finite just after t = %.6g, where %s is %.6g", names[i], t, names[i], s.y[i])
	}
	const vastGrowth = 1e8
	err := fmt.Errorf("the solution blows up or is singular at t = %.6g, where %s is %.6g", t, names[largest], s.y[largest])
	if size := math.Abs(s.y[largest]); size > vastGrowth*s.initialSize && s.dydt[largest]*s.y[largest] > 0 {
		return fmt.Errorf("%w%s", err, failure.Unbounded)
	}
	return err
}

func firstNotFinite(values []float64) int {
	return slices.IndexFunc(values, func(v float64) bool { return math.IsNaN(v) || math.IsInf(v, 0) })
}
