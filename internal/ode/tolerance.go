package ode

import (
	"cmp"
	"math"
)

// With no AbsTol, a state's error is held to RelTol times the sum of its present
// size, ownShare of its largest size so far, and a share of the largest of any
// state. The last matters only to a state that starts at zero or is all rounding
// noise, so it starts tiny and is raised only when the solver is held back.
const (
	ownShare                = 1e-6
	leastShare, utmostShare = 1e-12, 1e-3
)

type tolerance struct {
	relative, given float64
	// absolute is the tolerance of each state at zero.
	absolute []float64
	peaks    []float64
	// signed marks the states that have been clearly negative.
	signed         []bool
	largest, share float64
}

func newTolerance(system System) tolerance {
	n := len(system.Names)
	t := tolerance{relative: cmp.Or(system.RelTol, DefaultRelTol), given: system.AbsTol, signed: make([]bool, n)}
	allocate(n, &t.absolute, &t.peaks)
	return t
}

func (t *tolerance) reset(initial []float64) {
	clear(t.peaks)
	t.largest, t.share = 0, leastShare
	for i, y := range initial {
		t.signed[i] = y < 0
	}
	t.update()
	t.note(initial)
}

// note takes in an accepted state.
func (t *tolerance) note(state []float64) {
	grown := false
	for i, y := range state {
		// Tolerances need no precision, so a peak is renewed when it has doubled.
		if size := math.Abs(y); size > 2*t.peaks[i] {
			t.peaks[i], t.largest, grown = size, max(t.largest, size), true
		}
		if y < 0 && !t.isNoise(i, y) {
			t.signed[i] = true
		}
	}
	if grown {
		t.update()
	}
}

func (t *tolerance) update() {
	floor := t.share * cmp.Or(t.largest, 1)
	for i, peak := range t.peaks {
		t.absolute[i] = cmp.Or(t.given, t.relative*(ownShare*peak+floor), math.SmallestNonzeroFloat64)
	}
}

// relax raises the share of the largest state, and reports whether it could.
func (t *tolerance) relax() bool {
	if t.given != 0 || t.share > utmostShare/2 {
		return false
	}
	t.share *= 1000
	t.update()
	return true
}

// excess returns the largest error of a step, as a multiple of what is allowed. It
// is NaN if any error is, or if the step ends at infinity.
func (t *tolerance) excess(errors, from, to []float64) float64 {
	worst, poison := 0.0, 0.0
	for i, e := range errors {
		size := math.Abs(to[i])
		poison += 0*size + 0*e
		if before := math.Abs(from[i]); before > size {
			size = before
		}
		if ratio := math.Abs(e) / (t.absolute[i] + t.relative*size); ratio > worst {
			worst = ratio
		}
	}
	return worst + poison
}

// at is the error allowed in a state of that size.
func (t *tolerance) at(i int, y float64) float64 { return t.absolute[i] + t.relative*math.Abs(y) }

// noteSigns is the part of note that holds also for a state which may not be accepted.
func (t *tolerance) noteSigns(state []float64) {
	for i, y := range state {
		t.signed[i] = t.signed[i] || y < 0 && !t.isNoise(i, y)
	}
}

func (t *tolerance) isNoise(i int, y float64) bool { return math.Abs(y) < 10*t.absolute[i] }

// mendSigns multiplies by the factor each state that is negative only because it
// has decayed into the noise.
func (t *tolerance) mendSigns(state []float64, factor float64) {
	for i, y := range state {
		if y < 0 && !t.signed[i] && t.isNoise(i, y) {
			state[i] = factor * y
		}
	}
}
