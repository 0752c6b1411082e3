package kernel

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// InvertCholesky overwrites a symmetric matrix a = L·Lᵀ, stored by rows, with
// L⁻¹. It reports whether a was positive definite.
func InvertCholesky(a Matrix) bool {
	if a.Rows <= 3*tileCols {
		return invertSmallCholesky(a)
	}
	top := (a.Rows/2 + tileCols - 1) / tileCols * tileCols
	rest := a.Rows - top
	a11, a12 := a.View(0, 0, top, top), a.View(0, top, top, rest)
	a21, a22 := a.View(top, 0, rest, top), a.View(top, top, rest, rest)
	if !InvertCholesky(a11) {
		return false
	}
	// With L₂₁ = A₂₁·L₁₁⁻ᵀ, the rest factors A₂₂ - L₂₁·L₂₁ᵀ, and (L⁻¹)₂₁ = -L₂₂⁻¹·L₂₁·L₁₁⁻¹.
	zero(a12)
	l21 := a12.T()
	MulAdd(a12, 1, a11, a21.T())
	MulAdd(a22, -1, l21, a12)
	if !InvertCholesky(a22) {
		return false
	}
	zero(a21)
	MulAdd(a21, -1, a22, Mul(l21, a11))
	zero(a12)
	return true
}

func invertSmallCholesky(a Matrix) bool {
	for i := range a.Rows {
		row := a.Row(i)
		for j := range i {
			row[j] = (row[j] - floats.Dot(row[:j], a.Row(j)[:j])) / a.At(j, j)
		}
		pivot := row[i] - floats.Dot(row[:i], row[:i])
		if !(pivot > 0) || math.IsInf(pivot, 1) {
			return false
		}
		row[i] = math.Sqrt(pivot)
		clear(row[i+1:])
	}
	for i := range a.Rows {
		row := a.Row(i)
		for j := range i {
			var sum float64
			for k := j; k < i; k++ {
				sum += row[k] * a.At(k, j)
			}
			row[j] = -sum / row[i]
		}
		row[i] = 1 / row[i]
	}
	return true
}

func zero(m Matrix) {
	for i := range m.Rows {
		clear(m.Row(i))
	}
}

// Eigen returns the eigenvalues of a symmetric matrix, largest first, and the
// eigenvectors as rows. It reports whether it succeeded.
func Eigen(a Matrix) (values []float64, vectors Matrix, ok bool) {
	data := a.Clone().Data
	if sum := floats.Sum(data); math.IsNaN(sum) || math.IsInf(sum, 0) {
		return nil, Matrix{}, false
	}
	var eigen mat.EigenSym
	if !eigen.Factorize(mat.NewSymDense(a.Rows, data), true) {
		return nil, Matrix{}, false
	}
	var columns mat.Dense
	eigen.VectorsTo(&columns)
	values, vectors = eigen.Values(nil), New(a.Rows, a.Rows)
	slices.Reverse(values)
	for i := range a.Rows {
		mat.Col(vectors.Row(i), a.Rows-1-i, &columns)
	}
	return values, vectors, true
}
