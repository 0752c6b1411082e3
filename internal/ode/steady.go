package ode

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/knothe-maps/knothe/internal/failure"
)

// settling follows the states over periods that double in length. They are steady
// once none has moved in a period by more than the tolerance, and none is gathering
// pace. That needs no unit of time, and finds the one steady state that is reached.
type settling struct {
	s *Solver
	// Each state has stayed between lowest and highest in this period, and within a range of earlier in the one before.
	lowest, highest, earlier []float64
	visit                    func(from, to float64)
}

func newSettling(s *Solver) *settling {
	r := &settling{s: s}
	allocate(len(s.y), &r.lowest, &r.highest, &r.earlier)
	r.visit = func(float64, float64) {
		for i, y := range s.next {
			r.lowest[i], r.highest[i] = min(r.lowest[i], y), max(r.highest[i], y)
		}
	}
	return r
}

func (r *settling) moved(i int) float64 { return r.highest[i] - r.lowest[i] }

func (r *settling) beginPeriod() {
	for i, y := range r.s.y {
		r.earlier[i], r.lowest[i], r.highest[i] = r.moved(i), y, y
	}
}

// rounding is the share by which a state may wander in a period because its slope is
// the small difference of fast flows. It is nothing to the explicit method's short steps.
func (r *settling) rounding(i int, period float64) float64 {
	s := r.s
	if s.method == s.explicit {
		return 0
	}
	return min(1e-6, 0x1p-50*period*math.Abs(s.implicit.jacobian[i*len(s.y)+i]))
}

// unrest returns the state that has moved most in the period, and how far as a multiple of what
// counts as steady. drifts says that some state has moved more than before, however little.
func (r *settling) unrest(period float64) (state int, most float64, drifts bool) {
	s, wandering := r.s, 0.0
	for i := range s.y {
		wandering = max(wandering, r.rounding(i, period))
	}
	for i, y := range s.y {
		moved, tolerance := r.moved(i), s.tolerance.at(i, y)
		if ratio := moved / (10*tolerance + wandering*math.Abs(y)); ratio > most {
			state, most = i, ratio
		}
		drifts = drifts || moved > max(1.5*r.earlier[i], 1e-4*tolerance, r.rounding(i, period)*math.Abs(y))
	}
	return state, most, drifts
}

// settle integrates from a time on, until the states are steady.
func (s *Solver) settle(ctx context.Context, course Course, from float64) error {
	// After patience evaluations, only a movement that is dying down is followed further.
	const mostPeriods, patience, vast = 120, 60_000, 1e100
	if s.rest == nil {
		s.rest = newSettling(s)
	}
	r, least := s.rest, s.span
	for _, lag := range course.Lags {
		least = max(least, lag)
	}
	course.Visit = r.visit
	copy(r.highest, r.lowest)
	period, budget := s.span/1024, s.evaluations+patience
	for count := 1; ; count++ {
		r.beginPeriod()
		if s.longest = period; s.system.Forced && !s.isHeld {
			s.longest = max(period, s.span) / 100
		}
		if err := s.advance(ctx, &course, &output{}, from, from+period); err != nil {
			return err
		}
		i, unrest, drifts := r.unrest(period)
		switch name := s.system.Names[i]; {
		case unrest <= 1 && !drifts && period >= least:
			s.tolerance.mendSigns(s.y, -1)
			return nil
		case math.Abs(s.y[i]) > vast, count == mostPeriods && r.moved(i) > 1.1*r.earlier[i]:
			return fmt.Errorf("%s has reached %.3g%s", name, s.y[i], failure.Unbounded)
		case count == mostPeriods, s.evaluations > budget && unrest > 1 && r.moved(i) > 0.8*r.earlier[i]:
			return fmt.Errorf("%s still changes by %.3g after a time of %.3g", name, r.moved(i), 2*period)
		}
		from, period = from+period, 2*period
	}
}

func unsettled(when string, cause error) error {
	if errors.Is(cause, context.Canceled) || errors.Is(cause, context.DeadlineExceeded) {
		return cause
	}
	return fmt.Errorf("there is no steady state %s: %w", when, cause)
}

// findRest leaves the solver at the steady state before the course's start. It moves
// the start back if the equations have begun to change with the time by then.
func (s *Solver) findRest(ctx context.Context, course *Course) error {
	defer func() { s.isHeld, s.shift = false, 0 }()
	// The margin outlasts the rounding of t - t0.
	err := s.settleAt(ctx, course, course.Start-0x1p-44*max(s.span, -course.Start))
	if err != nil || !s.system.Forced {
		return err
	}
	quiet, err := s.lastQuietTime()
	if err != nil || quiet == s.heldAt {
		return err
	}
	course.Start = quiet
	return s.settleAt(ctx, course, quiet)
}

func (s *Solver) settleAt(ctx context.Context, course *Course, t float64) error {
	s.isHeld, s.heldAt = true, t
	if err := s.reset(course.Initial, 0, 0); err != nil {
		return err
	}
	return s.settle(ctx, Course{Lags: course.Lags}, 0)
}

// lastQuietTime returns the latest time, up to the one held, before which the slopes are always the same.
// Those that are not finite are passed over: (t > 0)*exp(-t) overflows in the far past.
func (s *Solver) lastQuietTime() (quiet float64, err error) {
	const farthest, probes = 16 * math.Pi, 14
	held, agreeing := s.heldAt, 0
	defer func() { s.heldAt = held }()
	far, near := s.dydt, s.nextDydt
	for k := range probes + 1 {
		if s.heldAt = held; k < probes {
			s.heldAt -= math.Ldexp(farthest*s.span, -k)
		}
		if s.derive(near, s.clock, s.y); firstNotFinite(near) >= 0 {
			continue
		}
		if agreeing == 0 {
			copy(far, near)
		}
		for i := range near {
			if math.Abs(near[i]-far[i])*s.span <= s.tolerance.at(i, s.y[i]) {
				continue
			} else if agreeing < 2 {
				return 0, fmt.Errorf("the derivative of %s changes with t, however early that is", s.system.Names[i])
			}
			return quiet, nil
		}
		quiet, agreeing = s.heldAt, agreeing+1
	}
	return held, nil
}

// firstFinite is +Inf if none of the times is finite, and lastFinite -Inf.
func firstFinite(times []float64) float64 {
	for _, t := range times {
		if math.Abs(t) <= math.MaxFloat64 {
			return t
		}
	}
	return math.Inf(1)
}

func lastFinite(times []float64) float64 {
	for _, t := range slices.Backward(times) {
		if math.Abs(t) <= math.MaxFloat64 {
			return t
		}
	}
	return math.Inf(-1)
}
