package kernel

import "math"

// Sqrt replaces each value by its square root, and a negative one by 0.
func Sqrt(values []float64) {
	for i := vectorSqrt(values); i < len(values); i++ {
		values[i] = math.Sqrt(max(values[i], 0))
	}
}
