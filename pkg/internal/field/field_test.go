package field

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"
)

func TestFactorsGiveTheCorrelationOfTheFormula(t *testing.T) {
	const side, length = 24, 0.2
	var points [][]float64
	for i := range side * side {
		points = append(points, []float64{float64(i%side) / side, float64(i/side) / side})
	}
	points = append(points, points[7])
	for smoothness, formula := range map[float64]func(r float64) float64{
		0.5:         func(r float64) float64 { return math.Exp(-r) },
		1.5:         func(r float64) float64 { return (1 + math.Sqrt(3)*r) * math.Exp(-math.Sqrt(3)*r) },
		2.5:         func(r float64) float64 { return (1 + math.Sqrt(5)*r + 5*r*r/3) * math.Exp(-math.Sqrt(5)*r) },
		math.Inf(1): func(r float64) float64 { return math.Exp(-r * r / 2) },
	} {
		m, n := Matern{length, smoothness}, len(points)
		// Neighbours screen a point least from the others where the field is smoothest.
		for tolerance, l := range map[float64]Factor{1e-7: m.cholesky(points), 0.01 * min(smoothness, 3): m.condition(neighboursOf(points), points)} {
			var worst float64
			for i := 0; i < n; i += 37 {
				unit, half, column := make([]float64, n), make([]float64, n), make([]float64, n)
				unit[i] = 1
				l.ApplyTransposed(half, unit)
				l.Apply(column, half)
				for j, p := range points {
					worst = max(worst, math.Abs(column[j]-formula(floats.Distance(p, points[i], 2)/length)))
				}
			}
			z, x, back := make([]float64, n), make([]float64, n), make([]float64, n)
			for i, rng := 0, rand.New(rand.NewPCG(1, 1)); i < n; i++ {
				z[i] = rng.NormFloat64()
			}
			l.Apply(x, z)
			if l.Solve(back, x); !(worst < tolerance) || !floats.EqualApprox(back, z, 1e-6) {
				t.Errorf("smoothness %g, %T: the covariance errs by %g, and solving by %g", smoothness, l, worst, floats.Distance(back, z, 2))
			}
		}
	}
}
