package uneven

import "math"

// Wells is the number of values that Heads returns.
const Wells = 15

// Heads returns the steady head at evenly spaced wells in a column of cells with the given
// log-conductivities, between a head of 0 at one end and 1 at the other.
func Heads(logConductivity []float64) []float64 {
	heads, resistance := make([]float64, 0, Wells+1), 0.0
	for i, m := range logConductivity {
		if resistance += math.Exp(-m); (i+1)%(len(logConductivity)/(Wells+1)) == 0 {
			heads = append(heads, resistance)
		}
	}
	for i := range heads {
		heads[i] /= resistance
	}
	return heads[:Wells]
}
