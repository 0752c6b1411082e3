package flow

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/internal/kernel"
	"github.com/knothe-maps/knothe/pkg/layer"
)

// Dome is a normal density times a mass. It is fitted to a target's values and
// not to where the points lie, so a few points on a mode's flank reveal all of it.
type Dome struct {
	Part
	Top     []float64
	LogMass float64
}

// DomeTerms is the number of coefficients of a quadratic.
func DomeTerms(dim int) int { return (dim + 1) * (dim + 2) / 2 }

// FitDome fits a quadratic to a log-density at more than DomeTerms points. It
// fails unless the quadratic has a top, and explains nearly all of the values' spread.
func FitDome(points [][]float64, logTarget []float64) (Dome, bool) {
	n, dim := len(points), len(points[0])
	mean, whitener := Moments(points, slices.Repeat([]float64{1 / float64(n)}, n))
	covariance := whitener.Clone()
	if n <= DomeTerms(dim) || !kernel.InvertCholesky(whitener) {
		return Dome{}, false
	}
	centred := kernel.FromRows(points)
	for _, row := range centred.AllRows() {
		floats.Sub(row, mean)
	}
	height, slope, root, ok := fitQuadratic(kernel.Mul(centred, whitener.T()), logTarget)
	if !ok || !kernel.InvertCholesky(root) {
		return Dome{}, false
	}
	// With the curvature L·Lᵀ and root = L⁻¹, the top lies at rootᵀ·root·slope in white coordinates.
	step := kernel.Mul(root, kernel.Wrap(dim, 1, slope))
	matrix := kernel.Mul(kernel.Mul(covariance, whitener.T()), root.T())
	floats.Add(mean, kernel.Mul(matrix, step).Data)
	affine, err := layer.NewAffine(mean, matrix.AllRows())
	if err != nil {
		return Dome{}, false
	}
	m := mapOf(dim, affine)
	return Dome{
		Part:    Part{Weight: 1, Map: m, Widths: []Width{{Share: 1, Scale: 1}}},
		Top:     mean,
		LogMass: height + squaredNorm(step.Data)/2 - logProb(m, [][]float64{mean})[0],
	}, true
}

// fitQuadratic fits height + slope·u - u·curvature·u/2 by least squares, and says whether it fits well.
func fitQuadratic(inputs kernel.Matrix, values []float64) (height float64, slope []float64, curvature kernel.Matrix, ok bool) {
	const mostUnexplained = 0.1
	n, dim := inputs.Rows, inputs.Cols
	design := kernel.New(n, DomeTerms(dim))
	for i, u := range inputs.AllRows() {
		row := append(append(design.Row(i)[:0], 1), u...)
		for j := range dim {
			for _, v := range u[:j+1] {
				row = append(row, u[j]*v)
			}
		}
	}
	root := kernel.Gram(design.T())
	if !kernel.InvertCholesky(root) {
		return 0, nil, curvature, false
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
	return mean + terms.Data[0], terms.Data[1 : 1+dim], curvature, miss < mostUnexplained*spread
}

// LogTarget returns the log of the dome's height at each point, and the point's
// distance from the top in standard deviations.
func (d Dome) LogTarget(points [][]float64) (values, radii []float64) {
	reference, values := transport(d.Map.Pullback, points)
	radii = make([]float64, len(points))
	for i, xi := range reference {
		radii[i] = math.Sqrt(squaredNorm(xi))
		values[i] += d.LogMass + LogReference(xi)
	}
	return values, radii
}

// Centres returns the image of the origin under each of a mixture's maps.
func Centres(m *layer.Mixture) [][]float64 {
	var centres [][]float64
	for _, c := range m.Components() {
		pushed, _ := transport(c.Map.Pushforward, [][]float64{make([]float64, m.Dim())})
		centres = append(centres, pushed[0])
	}
	return centres
}
