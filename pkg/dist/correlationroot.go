package dist

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
)

// correlationRoot is a lower triangular L of which L·Lᵀ is a correlation matrix. If that is singular, L has fewer columns
// than rows. The methods take vectors that start at the prior's coordinate origin, and touch the members alone.
type correlationRoot struct {
	members []int
	// The members lie from one place up to another.
	from, to int
	// rows[i] ends before the column ends[i].
	rows [][]float64
	ends []int
	// pivots has for each column the row in which it starts. That member's normal coordinate feeds it.
	pivots  []int
	columns sync.Pool
}

// root looks among those that are factored already, by their first row, and adds to them.
func (c Correlation) root(names []string, factored map[*[]float64]*correlationRoot) (*correlationRoot, error) {
	if n := len(c.Members); n == 0 || len(c.Rows)+len(c.Draws) != n || min(len(c.Rows), len(c.Draws)) > 0 {
		return nil, errors.New("a correlation needs members, and either a row or draws for each")
	}
	r := &correlationRoot{members: slices.Clone(c.Members), from: slices.Min(c.Members), to: slices.Max(c.Members) + 1}
	r.columns.New = func() any { return new(make([]float64, len(r.pivots))) }
	if len(c.Draws) > 0 {
		return r, r.orthogonalise(c.Draws, names)
	}
	if same := factored[&c.Rows[0]]; same != nil && len(same.rows) == len(c.Rows) {
		r.rows, r.ends, r.pivots = same.rows, same.ends, same.pivots
		return r, nil
	}
	factored[&c.Rows[0]] = r
	for i, row := range c.Rows {
		if len(row) == 0 || len(row) > i+1 || row[len(row)-1] != 1 {
			return nil, fmt.Errorf("the correlations of %s must end with its own, which is 1", names[r.members[i]])
		}
		r.rows, r.ends, r.pivots = append(r.rows, make([]float64, len(row))), append(r.ends, i+1), append(r.pivots, i)
	}
	// The correlation of a smooth field is singular but for rounding.
	failed := 0
	for _, shrink := range []float64{0, 1e-10, 1e-7, 1e-5, 1e-4, 1e-3} {
		for i, row := range c.Rows {
			floats.ScaleTo(r.rows[i], 1-shrink, row)
			r.rows[i][len(row)-1] = 1
		}
		if failed = r.cholesky(); failed < 0 {
			return r, nil
		}
	}
	return nil, fmt.Errorf("the matrix is not positive definite: some combination of %s and the parameters before it has a negative variance", names[r.members[failed]])
}

func (r *correlationRoot) start(i int) int { return r.ends[i] - len(r.rows[i]) }

// A factor is made in square tiles of this side, by products of this depth.
const tileSide, tileDepth = 128, 256

// cholesky factors the rows in place, which fills in nothing before a row's start. It returns the row at which it failed, or -1.
func (r *correlationRoot) cholesky() int {
	var scratch []float64
	for top := 0; top < len(r.rows); top += tileSide {
		bottom, first := min(top+tileSide, len(r.rows)), top
		for i := top; i < bottom; i++ {
			first = min(first, r.start(i))
		}
		for left := first; left < bottom; left += tileSide {
			// Far from the rows' starts, most of each sum is one product of matrices.
			right, done := min(left+tileSide, bottom), first
			if summed := min(left, top); summed-first >= tileSide {
				if scratch == nil {
					scratch = make([]float64, tileSide*(tileSide+2*tileDepth))
				}
				r.subtractProducts(top, bottom, left, right, first, summed, scratch)
				done = summed
			}
			for i := max(top, left); i < bottom; i++ {
				if !r.eliminate(i, left, right, done) {
					return i
				}
			}
		}
	}
	return -1
}

// subtractProducts takes Σ L[i][k]·L[j][k], over k in [from, to), from the rows in [top, bottom) and the columns in [left, right).
func (r *correlationRoot) subtractProducts(top, bottom, left, right, from, to int, scratch []float64) {
	clear(scratch[:tileSide*tileSide])
	sums := kernel.Wrap(tileSide, tileSide, scratch[:tileSide*tileSide]).View(0, 0, bottom-top, right-left)
	both := kernel.Wrap(2*tileSide, tileDepth, scratch[tileSide*tileSide:])
	a, b := both.View(0, 0, sums.Rows, tileDepth), both.View(tileSide, 0, sums.Cols, tileDepth)
	fill := func(m kernel.Matrix, firstRow, from, to int) kernel.Matrix {
		m = m.View(0, 0, m.Rows, to-from)
		for i := range m.Rows {
			start := r.start(firstRow + i)
			zeros := min(max(start-from, 0), m.Cols)
			if clear(m.Row(i)[:zeros]); zeros < m.Cols {
				copy(m.Row(i)[zeros:], r.rows[firstRow+i][from+zeros-start:])
			}
		}
		return m
	}
	for ; from < to; from += tileDepth {
		end := min(from+tileDepth, to)
		kernel.MulAdd(sums, 1, fill(a, top, from, end), fill(b, left, from, end).T())
	}
	for i := top; i < bottom; i++ {
		for j := max(left, r.start(i)); j < min(right, i+1); j++ {
			r.rows[i][j-r.start(i)] -= sums.At(i-top, j-left)
		}
	}
}

// eliminate finishes the columns [left, right) of a row, from which the products before the column done have been taken.
func (r *correlationRoot) eliminate(i, left, right, done int) bool {
	const leastVariance = 1e-13
	row, start := r.rows[i], r.start(i)
	for j := max(left, start); j < min(right, i+1); j++ {
		other, otherStart := r.rows[j], r.start(j)
		from := max(done, start, otherStart)
		switch rest := row[j-start] - floats.Dot(row[from-start:j-start], other[from-otherStart:j-otherStart]); {
		case j < i:
			row[j-start] = rest / other[j-otherStart]
		case rest > leastVariance:
			row[j-start] = math.Sqrt(rest)
		default:
			return false
		}
	}
	return true
}

// orthogonalise is Gram–Schmidt on the members' standardised draws, which never forms their correlation matrix.
func (r *correlationRoot) orthogonalise(draws [][]float64, names []string) error {
	const leastNew = 1e-7
	var basis [][]float64
	for i, values := range draws {
		rest := slices.Clone(values)
		floats.AddConst(-floats.Sum(rest)/float64(len(rest)), rest)
		norm := floats.Norm(rest, 2)
		if len(values) != len(draws[0]) || !positive(norm) {
			return fmt.Errorf("%s needs %d finite draws that differ", names[r.members[i]], len(draws[0]))
		}
		floats.Scale(1/norm, rest)
		row, hasRoom := make([]float64, len(basis), len(basis)+1), len(basis) < len(values)-1
		for pass := 0; pass == 0 || pass == 1 && hasRoom; pass++ {
			for k, direction := range basis {
				along := floats.Dot(rest, direction)
				if row[k] += along; hasRoom {
					floats.AddScaled(rest, -along, direction)
				}
			}
		}
		if norm := floats.Norm(rest, 2); hasRoom && norm > leastNew {
			floats.Scale(1/norm, rest)
			basis, row, r.pivots = append(basis, rest), append(row, norm), append(r.pivots, i)
		}
		r.rows, r.ends = append(r.rows, row), append(r.ends, len(row))
	}
	return nil
}

func (r *correlationRoot) apply(x, z []float64, origin int) {
	kept := r.columns.Get().(*[]float64)
	defer r.columns.Put(kept)
	columns := *kept
	for j, i := range r.pivots {
		columns[j] = z[r.members[i]-origin]
	}
	for i, row := range r.rows {
		x[r.members[i]-origin] = floats.Dot(row, columns[r.start(i):r.ends[i]])
	}
}

func (r *correlationRoot) applyTransposed(z, x []float64, origin int) {
	columns := make([]float64, len(r.pivots))
	for i, row := range r.rows {
		floats.AddScaled(columns[r.start(i):r.ends[i]], x[r.members[i]-origin], row)
	}
	r.scatter(z, columns, origin)
}

// solve works in place. A coordinate that feeds no column becomes 0. An infinite one stays so, and counts as 0 for the others.
func (r *correlationRoot) solve(x []float64, origin int) {
	columns := make([]float64, len(r.pivots))
	for j, i := range r.pivots {
		if before, v := r.rows[i][:len(r.rows[i])-1], x[r.members[i]-origin]; !math.IsInf(v, 0) {
			columns[j] = (v - floats.Dot(before, columns[r.start(i):j])) / r.rows[i][len(before)]
		}
	}
	for j, i := range r.pivots {
		if v := x[r.members[i]-origin]; math.IsInf(v, 0) {
			columns[j] = v
		}
	}
	r.scatter(x, columns, origin)
}

func (r *correlationRoot) scatter(z, columns []float64, origin int) {
	for _, k := range r.members {
		z[k-origin] = 0
	}
	for j, i := range r.pivots {
		z[r.members[i]-origin] = columns[j]
	}
}

// logDet is NaN if the correlation is singular.
func (r *correlationRoot) logDet() (sum float64) {
	if len(r.pivots) < len(r.rows) {
		return math.NaN()
	}
	for _, row := range r.rows {
		sum += math.Log(row[len(row)-1])
	}
	return sum
}
