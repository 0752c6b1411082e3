// Package root inverts increasing functions.
package root

import "math"

const (
	maxSteps = 300
	// Newton's method squares the error, so after a step this small, relative
	// to the root, what remains is rounding.
	tolerance = 1e-12
)

// Increasing returns the zero of f between low and high, by Newton steps from x
// that give way to bisection when they stray or slow down. f returns its value
// and slope, and was last called all but at the zero. A zero smaller than scale
// is found to an absolute accuracy.
func Increasing(f func(x float64) (value, slope float64), low, high, x, scale float64) float64 {
	last, beforeLast := math.Inf(1), math.Inf(1)
	for range maxSteps {
		value, slope := f(x)
		if value > 0 {
			high = x
		} else {
			low = x
		}
		next, enough := x-value/slope, tolerance*(scale+math.Abs(x))
		step := math.Abs(next - x)
		if step <= enough {
			return next
		}
		if !(high-low > enough) {
			break
		}
		if !(next > low && next < high) || step > beforeLast/2 {
			next = low + (high-low)/2
		}
		x, last, beforeLast = next, math.Abs(next-x), last
	}
	return x
}
