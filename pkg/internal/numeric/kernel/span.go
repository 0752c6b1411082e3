package kernel

import (
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"
)

// Normal returns a matrix of standard normal draws.
func Normal(rows, cols int, rng *rand.Rand) Matrix {
	m := New(rows, cols)
	for i := range m.Data {
		m.Data[i] = rng.NormFloat64()
	}
	return m
}

// PrincipalRows returns the leading right singular vectors, at least one, whose squared
// singular values exceed a floor. It is the randomised method of Halko, Martinsson and Tropp (2011).
func PrincipalRows(m Matrix, most int, floor float64) Matrix {
	span := Orthonormal(Mul(Normal(min(most+8, m.Cols), m.Rows, rand.New(rand.NewPCG(1, 1))), m))
	values, axes, ok := Eigen(Gram(Mul(span, m.T())))
	if !ok {
		return span
	}
	kept := 1
	for kept < min(most, len(values)) && values[kept] > floor {
		kept++
	}
	return Mul(axes.View(0, 0, kept, axes.Cols), span)
}

// Orthonormal applies Gram–Schmidt twice, and zeroes rows that add nothing.
func Orthonormal(m Matrix) Matrix {
	for i := range m.Rows {
		row := m.Row(i)
		before := floats.Norm(row, 2)
		for range 2 {
			for j := range i {
				floats.AddScaled(row, -floats.Dot(row, m.Row(j)), m.Row(j))
			}
		}
		if after := floats.Norm(row, 2); after > 1e-12*before {
			floats.Scale(1/after, row)
		} else {
			clear(row)
		}
	}
	return m
}
