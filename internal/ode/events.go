package ode

import (
	"fmt"
	"math"
	"slices"
)

// MaxEvents bounds the events in one solve.
const MaxEvents = 20_000

// Events change the states each time that their conditions turn true. Those that do so
// at one instant take place in their order.
type Events struct {
	// Names has an entry for each event, for messages.
	Names []string
	// Margins gives for each a number that is positive just where its condition holds.
	Margins Func
	// Apply changes the states as the event does.
	Apply func(event int, t float64, y []float64)
}

// A trigger is what is known of one event's condition, as of the last time looked at.
type trigger struct {
	holds  bool
	margin float64
	// A ball that has bounced is still below the floor, by rounding. Until it is seen
	// above, the condition holds only at a margin beyond edge. Otherwise edge is 0.
	edge float64
	// due says that the condition has turned true, and grazes that it has only just.
	due, grazes bool
	// firedAt is the time of the last event. crowded counts those in a row that came at almost the same.
	firedAt float64
	crowded int
	// bounced says that the last event turned the solution back at the edge of its condition.
	bounced bool
}

func (t *trigger) holdsAt(margin float64) bool { return margin > t.edge }

// A watcher finds the events of a solve.
type watcher struct {
	Events
	s        *Solver
	triggers []trigger
	count    int
	// shares are where the present step is looked at.
	shares               []float64
	states, slopes       []float64
	margins, middle, end []float64
}

func newWatcher(s *Solver) *watcher {
	w := &watcher{Events: s.system.Events, s: s, triggers: make([]trigger, len(s.system.Events.Names))}
	allocate(len(s.y), &w.states, &w.slopes)
	allocate(len(w.triggers), &w.margins, &w.middle, &w.end)
	return w
}

// reset lets a condition that holds at the start wait until it turns true anew.
func (w *watcher) reset(t float64) error {
	w.count = 0
	w.Margins(w.margins, t, w.s.y)
	for k, margin := range w.margins {
		w.triggers[k] = trigger{holds: margin > 0, margin: margin, firedAt: math.Inf(-1)}
	}
	return w.checkMargins(t)
}

func (w *watcher) checkMargins(t float64) error {
	if k := slices.IndexFunc(w.margins, math.IsNaN); k >= 0 {
		return fmt.Errorf("the condition %s compares something that is not a number at t = %.6g", w.Names[k], t)
	}
	return nil
}

// measure sets dst to the margins at a share of the step, and w.states to the states.
func (w *watcher) measure(dst []float64, share float64) []float64 {
	s := w.s
	s.method.interpolate(w.states, s.h, share)
	s.tolerance.mendSigns(w.states, -1)
	w.Margins(dst, s.seen(s.time(s.clock+share*s.h)), w.states)
	return dst
}

func (w *watcher) anyTurnsTrue(margins []float64) bool {
	for k := range w.triggers {
		if t := &w.triggers[k]; !t.holds && t.holdsAt(margins[k]) {
			return true
		}
	}
	return false
}

// note takes in w.margins, and marks the events that are due.
func (w *watcher) note() {
	for k, margin := range w.margins {
		t := &w.triggers[k]
		holds := t.holdsAt(margin)
		t.due, t.holds, t.margin = t.due || holds && !t.holds, holds, margin
		if holds || margin <= 0 {
			t.edge = 0
		}
	}
}

// search returns the first share of the step at which a condition turns true.
func (w *watcher) search() (share float64, found bool, err error) {
	s := w.s
	s.tolerance.noteSigns(s.next)
	w.measure(w.middle, 0.5)
	w.measure(w.end, 1)
	w.shares = append(w.shares[:0], 0.5, 1)
	// A condition may change and change back between those places.
	for k, t := range w.triggers {
		for _, sign := range [...]float64{1, -1} {
			left, middle, right := sign*t.margin, sign*w.middle[k], sign*w.end[k]
			if middle <= 0 && MayPeakAbove(0, left, middle, right) {
				place, _ := Peak(func(share float64) float64 { return sign * w.measure(w.margins, share)[k] }, 0, 1)
				w.shares = append(w.shares, place)
			}
		}
	}
	slices.Sort(w.shares)
	before := 0.0
	for _, share := range w.shares {
		switch share {
		case 0.5:
			copy(w.margins, w.middle)
		case 1:
			copy(w.margins, w.end)
		default:
			w.measure(w.margins, share)
		}
		if w.anyTurnsTrue(w.margins) {
			return w.locate(before, share), true, nil
		}
		if err := w.checkMargins(s.origin + s.clock + share*s.h); err != nil {
			return 0, false, err
		}
		w.note()
		before = share
	}
	return 0, false, nil
}

// locate bisects between shares before and after an event. It leaves the states just after it in w.states.
func (w *watcher) locate(before, after float64) float64 {
	copy(w.end, w.margins)
	for range 48 {
		if middle := (before + after) / 2; w.anyTurnsTrue(w.measure(w.margins, middle)) {
			after = middle
		} else {
			before = middle
		}
	}
	w.measure(w.margins, after)
	for k := range w.triggers {
		t := &w.triggers[k]
		t.grazes = !t.holds && t.holdsAt(w.margins[k]) && w.margins[k]-t.edge <= 1e-3*(w.end[k]-t.margin)
	}
	w.note()
	return after
}

// stopAtEvent ends the step at the event that search has found, and returns its time.
func (s *Solver) stopAtEvent(course *Course, out *output, share, to float64) (float64, error) {
	clock := s.clock + share*s.h
	now := min(s.origin+clock, to)
	for out.due(now) {
		t := out.times[0]
		s.At(out.take(len(s.y)), t)
	}
	if course.Visit != nil {
		course.Visit(s.origin+s.clock, now)
	}
	copy(s.y, s.watcher.states)
	return now, s.watcher.fire(clock)
}

// fire lets the due events take place, and those that the present states make due.
func (w *watcher) fire(clock float64) error {
	s := w.s
	now := s.time(clock)
	for {
		if s.past != nil {
			s.past.restart(s.origin + clock)
		}
		w.Margins(w.margins, s.seen(now), s.y)
		if err := w.checkMargins(now); err != nil {
			return err
		}
		w.note()
		k := slices.IndexFunc(w.triggers, func(t trigger) bool { return t.due })
		if k < 0 {
			return nil
		}
		if err := w.apply(k, clock); err != nil {
			return err
		}
	}
}

func (w *watcher) apply(k int, clock float64) error {
	// Bounces must be given up while they are still far higher than rounding errors.
	const closeShare, mostCrowded, shortestBounce = 1e-8, 8, 1e-6
	s, t := w.s, &w.triggers[k]
	now := s.time(clock)
	if t.crowded++; now-t.firedAt > closeShare*s.span {
		t.crowded = 0
	}
	switch w.count++; {
	case t.crowded >= mostCrowded, t.bounced && now-t.firedAt < shortestBounce*s.span:
		return fmt.Errorf("the condition %s turns true without end at t = %.6g", w.Names[k], now)
	case w.count > MaxEvents:
		return fmt.Errorf("the events pass their limit of %d at t = %.6g, where %s turns true again", MaxEvents, now, w.Names[k])
	}
	w.Apply(k, s.seen(now), s.y)
	if i := firstNotFinite(s.y); i >= 0 {
		return fmt.Errorf("%s sets %s to %g at t = %.6g", w.Names[k], s.system.Names[i], s.y[i], now)
	}
	s.tolerance.note(s.y)
	s.echoes, t.due, t.firedAt, t.bounced = echoesOfJump, false, now, false
	if t.grazes {
		w.Margins(w.margins, s.seen(now), s.y)
		if margin := w.margins[k]; margin > 0 && margin <= t.margin && w.turnsBack(k, clock) {
			t.holds, t.edge, t.bounced = false, margin, true
		}
	}
	t.grazes = false
	return nil
}

// turnsBack reports whether the present slopes lower an event's margin.
func (w *watcher) turnsBack(k int, clock float64) bool {
	s := w.s
	s.derive(w.slopes, clock, s.y)
	marginAfter := func(h float64) float64 {
		for i, y := range s.y {
			w.states[i] = y + h*w.slopes[i]
		}
		w.Margins(w.margins, s.seen(s.time(clock)+h), w.states)
		return w.margins[k]
	}
	h := 1e-6 * s.span
	return marginAfter(h) < marginAfter(-h)
}
