package ode

import "math"

// luSystem solves (shift·I - J) x = b by Gaussian elimination with row pivoting.
// It works only where J or its factors can be other than zero, so a chain of
// states, or many small models side by side, costs in proportion to its length.
// A singular matrix gives values that are not finite, and so a rejected step.
type luSystem struct {
	rows [][]float64
	// Row k matters from column left[k] up to right[k], and column k up to row below[k].
	left, right, below []int
	// origins has for each row the equation that pivoting has put there.
	origins []int
	// lower holds the eliminations in their order, and upper the substitutions.
	lower, upper []update
	inverses     []float64
}

// An update subtracts a multiple of one element from another.
type update struct {
	to, from int32
	factor   float64
}

// newLUSystem takes J to be full if it has no known entries.
func newLUSystem(n int, entries []Entry) luSystem {
	indices := func() []int { return make([]int, n) }
	lu := luSystem{rows: make([][]float64, n), left: indices(), right: indices(), below: indices(), origins: indices()}
	allocate(n, &lu.inverses)
	if entries == nil {
		entries = []Entry{{0, n - 1}, {n - 1, 0}}
	}
	reach := indices()
	for _, e := range entries {
		reach[e.Row], lu.below[e.Column] = max(reach[e.Row], e.Column+1), max(lu.below[e.Column], e.Row+1)
	}
	// Elimination mixes each row with all that its column reaches.
	below, right := 0, 0
	for k := range n {
		allocate(n, &lu.rows[k])
		for ; below < max(k+1, lu.below[k]); below++ {
			lu.left[below], right = k, max(right, reach[below], below+1)
		}
		lu.below[k], lu.right[k] = below, right
	}
	return lu
}

func (lu *luSystem) factor(shift float64, jacobian []float64) {
	rows, n := lu.rows, len(lu.rows)
	for i, row := range rows {
		for j := lu.left[i]; j < lu.right[i]; j++ {
			row[j] = -jacobian[i*n+j]
		}
		row[i] += shift
		lu.origins[i] = i
	}
	lu.lower, lu.upper = lu.lower[:0], lu.upper[:0]
	for k := range rows {
		lu.pivot(k)
		top, inverse := rows[k][k+1:lu.right[k]], 1/rows[k][k]
		lu.inverses[k] = inverse
		for i := k + 1; i < lu.below[k]; i++ {
			if rows[i][k] == 0 {
				continue
			}
			factor, rest := rows[i][k]*inverse, rows[i][k+1:][:len(top)]
			for j, above := range top {
				rest[j] -= factor * above
			}
			lu.lower = append(lu.lower, update{int32(lu.origins[i]), int32(lu.origins[k]), factor})
		}
	}
	for k := n - 1; k >= 0; k-- {
		for j := lu.right[k] - 1; j > k; j-- {
			if rows[k][j] != 0 {
				lu.upper = append(lu.upper, update{int32(k), int32(j), rows[k][j] * lu.inverses[k]})
			}
		}
	}
}

// pivot brings the largest element left in column k to the diagonal.
func (lu *luSystem) pivot(k int) {
	rows, best := lu.rows, k
	for i := k + 1; i < lu.below[k]; i++ {
		if math.Abs(rows[i][k]) > math.Abs(rows[best][k]) {
			best = i
		}
	}
	if best == k {
		return
	}
	lu.origins[k], lu.origins[best] = lu.origins[best], lu.origins[k]
	for j := k; j < lu.right[k]; j++ {
		rows[k][j], rows[best][j] = rows[best][j], rows[k][j]
	}
}

// solve sets x, and spoils b.
func (lu *luSystem) solve(x, b []float64) {
	for _, u := range lu.lower {
		b[u.to] -= u.factor * b[u.from]
	}
	for k, origin := range lu.origins {
		x[k] = b[origin] * lu.inverses[k]
	}
	for _, u := range lu.upper {
		x[u.to] -= u.factor * x[u.from]
	}
}
