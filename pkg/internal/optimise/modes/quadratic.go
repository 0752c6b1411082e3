package modes

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
)

// quadraticTerms is the number of coefficients of a quadratic.
func quadraticTerms(dim int) int { return (dim + 1) * (dim + 2) / 2 }

// quadratic is a function's gradient and curvature at a centre. The curvature,
// which is minus the Hessian, has these eigenvalues along the rows of axes.
type quadratic struct {
	gradient, curvatures []float64
	axes                 kernel.Matrix
	// unexplained is the share of the values' standard deviation that the fit leaves.
	unexplained float64
}

// fitQuadratic fits by least squares, to more points than it has terms.
func fitQuadratic(centre []float64, points [][]float64, values []float64) (q quadratic, ok bool) {
	n, dim := len(points), len(centre)
	if n <= quadraticTerms(dim) {
		return q, false
	}
	w, ok := weights.Whiten(points, nil)
	design := kernel.New(n, quadraticTerms(dim))
	w.Mean = centre
	for i, u := range w.Apply(points) {
		row := append(append(design.Row(i)[:0], 1), u...)
		for j := range dim {
			for _, v := range u[:j+1] {
				row = append(row, u[j]*v)
			}
		}
	}
	root := kernel.Gram(design.T())
	if !ok || !kernel.InvertCholesky(root) {
		return q, false
	}
	mean, spread := stat.MeanStdDev(values, nil)
	centred := kernel.Wrap(n, 1, slices.Clone(values))
	floats.AddConst(-mean, centred.Data)
	terms := kernel.Mul(root.T(), kernel.Mul(root, kernel.Mul(design.T(), centred)))
	q.unexplained = floats.Distance(kernel.Mul(design, terms).Data, centred.Data, 2) / math.Sqrt(float64(n-design.Cols)) / spread

	white, products := kernel.New(dim, dim), terms.Data[1+dim:]
	for j := range dim {
		for k := range j {
			white.Set(j, k, -products[k])
			white.Set(k, j, -products[k])
		}
		white.Set(j, j, -2*products[j])
		products = products[j+1:]
	}
	q.gradient = kernel.Mul(w.Forward.T(), kernel.Wrap(dim, 1, terms.Data[1:1+dim])).Data
	if math.IsNaN(q.unexplained + floats.Sum(white.Data)*0) {
		return q, false
	}
	q.curvatures, q.axes, ok = kernel.Eigen(kernel.Mul(w.Forward.T(), kernel.Mul(white, w.Forward)))
	return q, ok
}

// step is Newton's, with each curvature replaced by a function of it.
func (q quadratic) step(curvature func(float64) float64) []float64 {
	step := make([]float64, len(q.gradient))
	for k, axis := range q.axes.AllRows() {
		floats.AddScaled(step, floats.Dot(axis, q.gradient)/curvature(q.curvatures[k]), axis)
	}
	return step
}

// newton is Newton's step turned uphill. That points at the top of any mode with
// elliptical contours, also from heavy tails, where one curvature has the wrong sign.
func (q quadratic) newton() []float64 {
	step := q.step(func(c float64) float64 { return c })
	floats.Scale(math.Copysign(1, floats.Dot(step, q.gradient)), step)
	return step
}

// atLeastPriors makes a curvature positive, and no flatter than the prior's.
func atLeastPriors(curvature float64) float64 { return max(math.Abs(curvature), 1) }
