package ode

import "math"

// MayPeakAbove reports whether a function with these values at the start, middle and
// end of a step may have a hump above the level. An accurate step has at most one.
func MayPeakAbove(level, left, middle, right float64) bool {
	// The parabola through the three values peaks (right-left)/(2·bend) half-steps from the middle.
	bend := 2*middle - left - right
	return bend > 0 && math.Abs(right-left) < 3*bend && max(left, middle, right)+bend > level
}

// Peak returns the place and the height of a single hump between lo and hi, by golden sections.
func Peak(height func(float64) float64, lo, hi float64) (place, top float64) {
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
	if atA < atB {
		return b, atB
	}
	return a, max(atA, atB)
}
