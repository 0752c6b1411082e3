package ode

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// control is what the choice of step and method remembers.
type control struct {
	// h is the step to try next.
	h float64
	// logError is the binary logarithm of the last accepted step's error.
	logError float64
	// votes rises with each step that the other method would have done better.
	votes int
	// markedClock and markedSize are from the end of the last window of steps.
	markedClock, markedSize float64
}

// switching says when to change the method.
type switching struct {
	// Above the stiffness stiff the implicit method is better, and below mild the explicit.
	stiff, mild float64
	// payoff is how many explicit steps a change must have the chance to save.
	payoff float64
}

// Dormand and Prince's method is stable up to a stiffness of 3.3, but its error
// holds it back from about 1. That is the time to change if an implicit step is
// cheap: with a known Jacobian, and a narrow one.
func switchingFor(system System) switching {
	const narrow = 16
	if system.Jacobian == nil || slices.ContainsFunc(system.Entries, func(e Entry) bool { return max(e.Row-e.Column, e.Column-e.Row) > narrow }) {
		return switching{stiff: 2.5, mild: 1, payoff: float64(50 + 5*len(system.Names))}
	}
	return switching{stiff: 1, mild: 0.5, payoff: 50}
}

// firstStep lets no state change by more than a hundredth of the largest one.
func (s *Solver) firstStep(longest float64) float64 {
	h := longest / 1000
	for _, rate := range s.dydt {
		if rate != 0 && s.tolerance.largest > 0 {
			h = min(h, 0.01*s.tolerance.largest/math.Abs(rate))
		}
	}
	return h
}

// step finds an accurate step that ends at stop or before, and returns its end.
func (s *Solver) step(stop, longest float64) (reached float64, err error) {
	const safety, mostShrinking, mostGrowth = 0.87, 0.1, 6.0
	c, growth := &s.control, mostGrowth
	for s.evaluations <= MaxEvaluations {
		shortest := max(0x1p-50*s.clock, 0x1p-900)
		c.h = min(max(c.h, shortest), longest)
		if reached = s.clock + c.h; reached+c.h/100 >= stop {
			reached = stop
		}
		s.h = reached - s.clock
		excess := s.try()
		logError, order := roughLog2(max(excess, 1e-10)), s.method.errorOrder()
		if excess <= 1 {
			// A little of the last error damps swings at the edge of stability
			// (Gustafsson's PI control).
			factor := safety * roughExp2((0.2*c.logError-0.85*logError)/order)
			if reached < stop {
				c.h = s.h * min(factor, growth)
			}
			c.logError = max(logError, -13)
			return reached, nil
		}
		if c.h <= shortest && !s.lastResort() {
			break
		}
		c.h, growth = s.h*mostShrinking, 1
		if excess < math.MaxFloat64 {
			c.h = s.h * max(mostShrinking, safety*roughExp2(-logError/order))
		} else {
			s.guarded = true
		}
	}
	return 0, s.breakdown()
}

// try returns the error of a step of the length h, as a multiple of the tolerance.
func (s *Solver) try() (excess float64) {
	if s.past == nil {
		excess = s.method.try(s.h)
	} else {
		excess = s.past.try()
	}
	// Delays and events rely on the states between the ends of a step.
	if (s.past != nil || s.watcher != nil) && excess <= 1 && s.method != s.explicit {
		return max(excess, s.implicit.excessBetween(s.h))
	}
	return excess
}

// roughLog2 and roughExp2 are linear between powers of two. The exact functions
// would cost a small system a fifth of its time.
func roughLog2(x float64) float64 { return float64(int64(math.Float64bits(x)))/(1<<52) - 1023 }
func roughExp2(x float64) float64 { return math.Float64frombits(uint64(int64((x + 1023) * (1 << 52)))) }

// lastResort changes something after the shortest step has failed, if it can.
func (s *Solver) lastResort() bool {
	if s.tolerance.relax() {
		return true
	}
	if s.method != s.explicit {
		return false
	}
	s.changeMethod()
	return true
}

// accept moves to the end of the step, and chooses the method for the next.
func (s *Solver) accept(reached, span float64, steps int) {
	const (
		quorum = 15
		// After so many steps something holds the solver back that it has not seen.
		patience = 10_000
	)
	c, stiffness := &s.control, s.method.stiffness(s.h)
	worthwhile := span-reached > s.h*s.switching.payoff
	switch {
	case s.method == s.explicit && stiffness > s.switching.stiff && worthwhile, s.method != s.explicit && stiffness*c.h/s.h < s.switching.mild:
		c.votes++
	case c.votes > 0:
		c.votes--
	}
	s.clock = reached
	s.y, s.next, s.dydt, s.nextDydt = s.next, s.y, s.nextDydt, s.dydt
	s.tolerance.note(s.y)
	if c.votes >= quorum || (steps%patience == 0 && s.method == s.explicit) {
		s.changeMethod()
	}
	if steps%(3*patience) == 0 {
		s.tolerance.relax()
	}
}

// runsAway reports whether time has all but stood still for a window of steps,
// while the states rose to new heights. Near a blow-up, rounding in the equations
// can keep the steps too short ever to reach it.
func (s *Solver) runsAway() bool {
	c, size := &s.control, floats.Norm(s.y, math.Inf(1))
	runs := s.clock-c.markedClock < 1e-6*s.clock && size > 1.1*c.markedSize && size >= s.tolerance.largest
	c.markedClock, c.markedSize = s.clock, size
	return runs
}

func (s *Solver) changeMethod() {
	s.control.votes = 0
	if s.method != s.explicit {
		s.method = s.explicit
		return
	}
	if s.implicit == nil {
		s.implicit = newRodas(s)
	}
	s.method, s.implicit.linearisedAt = s.implicit, math.NaN()
}
