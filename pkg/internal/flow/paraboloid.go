package flow

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/internal/kernel"
)

// whitening gives points mean 0 and covariance I, as u = whitener·(v - mean). The colourer is the whitener's inverse.
type whitening struct {
	mean               []float64
	whitener, colourer kernel.Matrix
}

func whiteningOf(points [][]float64) (whitening, bool) {
	mean, whitener := Moments(points, slices.Repeat([]float64{1 / float64(len(points))}, len(points)))
	covariance := whitener.Clone()
	if !kernel.InvertCholesky(whitener) {
		return whitening{}, false
	}
	return whitening{mean: mean, whitener: whitener, colourer: kernel.Mul(covariance, whitener.T())}, true
}

func (w whitening) dim() int { return len(w.mean) }

func (w whitening) whiten(points [][]float64) kernel.Matrix {
	centred := kernel.FromRows(points)
	for _, row := range centred.AllRows() {
		floats.Sub(row, w.mean)
	}
	return kernel.Mul(centred, w.whitener.T())
}

// NormalRadii returns each point's least distance from the mean of any of the
// samples, in that sample's standard deviations.
func NormalRadii(samples [][][]float64, points [][]float64) []float64 {
	radii := slices.Repeat([]float64{math.Inf(1)}, len(points))
	for _, sample := range samples {
		if w, ok := whiteningOf(sample); ok {
			for i, u := range w.whiten(points).AllRows() {
				radii[i] = min(radii[i], math.Sqrt(squaredNorm(u)))
			}
		}
	}
	return radii
}

// paraboloid is height + slope·u - u·curvature·u/2, in the white coordinates of its points.
type paraboloid struct {
	whitening
	height    float64
	slope     []float64
	curvature kernel.Matrix
}

// fitParaboloid fits by least squares, and says whether it explains nearly all of the values' spread.
func fitParaboloid(points [][]float64, values []float64) (paraboloid, bool) {
	const mostUnexplained = 0.1
	n, dim := len(points), len(points[0])
	w, ok := whiteningOf(points)
	if !ok || n <= DomeTerms(dim) {
		return paraboloid{}, false
	}
	design := kernel.New(n, DomeTerms(dim))
	for i, u := range w.whiten(points).AllRows() {
		row := append(append(design.Row(i)[:0], 1), u...)
		for j := range dim {
			for _, v := range u[:j+1] {
				row = append(row, u[j]*v)
			}
		}
	}
	root := kernel.Gram(design.T())
	if !kernel.InvertCholesky(root) {
		return paraboloid{}, false
	}
	mean, spread := stat.MeanStdDev(values, nil)
	centred := kernel.Wrap(n, 1, slices.Clone(values))
	floats.AddConst(-mean, centred.Data)
	terms := kernel.Mul(root.T(), kernel.Mul(root, kernel.Mul(design.T(), centred)))
	miss := floats.Distance(kernel.Mul(design, terms).Data, centred.Data, 2) / math.Sqrt(float64(n-design.Cols))

	curvature, products := kernel.New(dim, dim), terms.Data[1+dim:]
	for j := range dim {
		for k := range j {
			curvature.Set(j, k, -products[k])
			curvature.Set(k, j, -products[k])
		}
		curvature.Set(j, j, -2*products[j])
		products = products[j+1:]
	}
	return paraboloid{whitening: w, height: mean + terms.Data[0], slope: terms.Data[1 : 1+dim], curvature: curvature}, miss < mostUnexplained*spread
}

// Uphill returns the gradient of values at more than DomeTerms close points, and
// Newton's step turned uphill. That points at the top of any mode with elliptical
// contours, also from heavy tails, where the curvature has the wrong sign.
func Uphill(points [][]float64, values []float64) (gradient, newton []float64, ok bool) {
	q, ok := fitParaboloid(points, values)
	if !ok {
		return nil, nil, false
	}
	var solved mat.VecDense
	if solved.SolveVec(mat.NewDense(q.dim(), q.dim(), q.curvature.Data), mat.NewVecDense(q.dim(), q.slope)) != nil {
		return nil, nil, false
	}
	step := solved.RawVector().Data
	floats.Scale(math.Copysign(1, floats.Dot(step, q.slope)), step)
	return kernel.Mul(q.whitener.T(), kernel.Wrap(q.dim(), 1, q.slope)).Data, kernel.Mul(q.colourer, kernel.Wrap(q.dim(), 1, step)).Data, true
}
