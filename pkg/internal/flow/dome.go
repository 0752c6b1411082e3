package flow

import (
	"math"

	"gonum.org/v1/gonum/floats"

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
	q, ok := fitParaboloid(points, logTarget)
	root := q.curvature
	if !ok || !kernel.InvertCholesky(root) {
		return Dome{}, false
	}
	// With the curvature L·Lᵀ and root = L⁻¹, the top lies at rootᵀ·root·slope in white coordinates.
	step := kernel.Mul(root, kernel.Wrap(q.dim(), 1, q.slope))
	matrix := kernel.Mul(q.colourer, root.T())
	top := floats.AddTo(make([]float64, q.dim()), q.mean, kernel.Mul(matrix, step).Data)
	affine, err := layer.NewAffine(top, matrix.AllRows())
	if err != nil {
		return Dome{}, false
	}
	m := mapOf(q.dim(), affine)
	return Dome{
		Part:    Part{Weight: 1, Map: m, Widths: []Width{{Share: 1, Scale: 1}}},
		Top:     top,
		LogMass: q.height + squaredNorm(step.Data)/2 - logProb(m, [][]float64{top})[0],
	}, true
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
