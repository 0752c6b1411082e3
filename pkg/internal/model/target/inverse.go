package target

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// Invert returns the normal coordinates of parameters, and whether the prior allows them. It bisects all
// coordinates at once, and again for as long as priors that depend on earlier parameters gain by it.
func (t Target) Invert(x []float64) (z []float64, isPossible bool) {
	const reach, mostSweeps = 8, 32
	z, at := make([]float64, t.Dim), make([]float64, t.Dim)
	isSolved, spread := make([]bool, t.Dim), make([]float64, t.Dim)
	t.Prior.FromNormal(at, z)
	t.Prior.FromNormal(spread, slices.Repeat([]float64{1}, t.Dim))
	floats.Sub(spread, at)
	for range min(t.Dim, mostSweeps) {
		for k := range z {
			if !isSolved[k] {
				z[k] = 0
			}
		}
		for step := reach / 2.0; step > 1e-12; step /= 2 {
			t.Prior.FromNormal(at, z)
			for k := range z {
				if !isSolved[k] && at[k] != x[k] {
					z[k] += math.Copysign(step, x[k]-at[k])
				}
			}
		}
		t.Prior.FromNormal(at, z)
		first := slices.Index(isSolved, false)
		for k := first; k < t.Dim && math.Abs(at[k]-x[k]) <= 1e-9*(math.Abs(x[k])+math.Abs(spread[k])); k++ {
			isSolved[k] = true
		}
		if !slices.Contains(isSolved, false) || !isSolved[first] {
			return z, isSolved[t.Dim-1]
		}
	}
	return z, false
}

// LogJacobian is the log-determinant of the prior's transform, which is triangular.
func (t Target) LogJacobian(z []float64) (sum float64) {
	const step = 1e-4
	for k, v := range z {
		sum += math.Log((t.ParameterAt(z, k, v+step) - t.ParameterAt(z, k, v-step)) / (2 * step))
	}
	return sum
}
