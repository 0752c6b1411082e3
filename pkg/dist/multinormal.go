package dist

import (
	"errors"
	"fmt"
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/knothe-maps/knothe/pkg/internal/field"
)

// MultiNormal returns the jointly normal parameters name[1], name[2] and so on.
// mean gives the mean of the element with index i, from 0, and may use the values
// of all earlier parameters; nil stands for zero.
//
// The covariance of a smooth field is singular but for rounding. Where it takes
// that to make the matrix positive definite, the variances are raised, by one
// part in a thousand at most.
func MultiNormal(name string, covariance [][]float64, mean func(i int, earlier []float64) float64) Parameter {
	if mean == nil {
		mean = func(int, []float64) float64 { return 0 }
	}
	rows, err := choleskyFactor(covariance)
	var factor field.Factor = field.Dense(rows)
	return Parameter{name: name, names: elementNames(name, len(covariance)), block: &correlated{func() field.Factor { return factor }, mean, func([]float64) float64 { return 1 }}, err: err}
}

// choleskyFactor returns the rows of L, each up to its diagonal.
func choleskyFactor(covariance [][]float64) ([][]float64, error) {
	correlation, err := correlationOf(covariance)
	if err != nil {
		return nil, err
	}
	n := len(covariance)
	for _, raise := range []float64{0, 1e-12, 1e-10, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3} {
		for i := range n {
			correlation.SetSym(i, i, 1+raise)
		}
		var cholesky mat.Cholesky
		if !cholesky.Factorize(correlation) {
			continue
		}
		upper, rows := cholesky.RawU(), make([][]float64, n)
		for i := range rows {
			rows[i] = make([]float64, i+1)
			for j := range rows[i] {
				rows[i][j] = math.Sqrt(covariance[i][i]) * upper.At(j, i)
			}
		}
		return rows, nil
	}
	return nil, errors.New("the covariance is not positive definite: some combination of the elements has a negative variance")
}

func correlationOf(covariance [][]float64) (*mat.SymDense, error) {
	const asymmetry = 1e-6
	n := len(covariance)
	if n == 0 {
		return nil, errors.New("the covariance is empty")
	}
	sd := make([]float64, n)
	for i, row := range covariance {
		if len(row) != n {
			return nil, fmt.Errorf("the covariance is not square: it has %d rows, and row %d has %d numbers", n, i+1, len(row))
		}
		if !positive(row[i]) {
			return nil, fmt.Errorf("the variance in row %d of the covariance must be positive and finite, but is %g", i+1, row[i])
		}
		sd[i] = math.Sqrt(row[i])
	}
	correlation := mat.NewSymDense(n, nil)
	for i, row := range covariance {
		for j, below := range row[:i] {
			above := covariance[j][i]
			if !(math.Abs(below-above) <= asymmetry*sd[i]*sd[j]) {
				return nil, fmt.Errorf("the covariance is not symmetric: row %d, column %d holds %g, but row %d, column %d holds %g",
					i+1, j+1, below, j+1, i+1, above)
			}
			correlation.SetSym(i, j, (below+above)/2/sd[i]/sd[j])
		}
	}
	return correlation, nil
}
