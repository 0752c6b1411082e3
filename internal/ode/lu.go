package ode

import "math"

// luSystem solves (shift·I - J) x = b by Gaussian elimination with row pivoting.
// For the few states of most models, a LAPACK call would cost more than the work.
// A singular matrix gives values that are not finite, and so a rejected step.
type luSystem struct {
	rows   [][]float64
	pivots []int
}

func newLUSystem(n int) luSystem {
	lu := luSystem{rows: make([][]float64, n), pivots: make([]int, n)}
	for i := range lu.rows {
		allocate(n, &lu.rows[i])
	}
	return lu
}

func (lu *luSystem) factor(shift float64, jacobian []float64) {
	rows := lu.rows
	for i, row := range rows {
		for j := range row {
			row[j] = -jacobian[i*len(row)+j]
		}
		row[i] += shift
	}
	for k := range rows {
		pivot := k
		for i := k + 1; i < len(rows); i++ {
			if math.Abs(rows[i][k]) > math.Abs(rows[pivot][k]) {
				pivot = i
			}
		}
		rows[k], rows[pivot], lu.pivots[k] = rows[pivot], rows[k], pivot
		for _, row := range rows[k+1:] {
			if row[k] == 0 { // as it mostly is in a large model
				continue
			}
			row[k] /= rows[k][k]
			for j := k + 1; j < len(row); j++ {
				row[j] -= row[k] * rows[k][j]
			}
		}
	}
}

// solve replaces b by x.
func (lu *luSystem) solve(b []float64) {
	for i, row := range lu.rows {
		sum := b[lu.pivots[i]]
		b[lu.pivots[i]] = b[i]
		for j, x := range b[:i] {
			sum -= row[j] * x
		}
		b[i] = sum
	}
	for i := len(b) - 1; i >= 0; i-- {
		row, sum := lu.rows[i], b[i]
		for j := i + 1; j < len(b); j++ {
			sum -= row[j] * b[j]
		}
		b[i] = sum / row[i]
	}
}
