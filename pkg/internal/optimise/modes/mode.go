package modes

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/layer"
)

// Mode is a normal density on a mode, and the log of the mass that lies there.
type Mode struct {
	Centre []float64 `json:"centre"`
	// Axes has a row for each principal axis, as long as its standard deviation.
	Axes    kernel.Matrix `json:"axes"`
	LogMass float64       `json:"log_mass"`
}

func laplace(centre []float64, height float64, q quadratic) *Mode {
	m := &Mode{Centre: centre, Axes: q.axes.Clone()}
	for k, axis := range m.Axes.AllRows() {
		floats.Scale(1/math.Sqrt(atLeastPriors(q.curvatures[k])), axis)
	}
	m.LogMass = max(noHeight, height+m.logVolume()-proposal.LogReference(make([]float64, len(centre))))
	return m
}

func (m *Mode) logVolume() (sum float64) {
	for _, axis := range m.Axes.AllRows() {
		sum += math.Log(floats.Norm(axis, 2))
	}
	return sum
}

// Map returns the normal density as a map.
func (m *Mode) Map() (*layer.Map, error) {
	affine, err := layer.NewAffine(m.Centre, m.Axes.T().Clone().AllRows())
	if err != nil {
		return nil, err
	}
	return layer.NewMap(len(m.Centre), affine)
}

// radii are evenly spaced in their logarithm, around √dim where a normal density has its mass.
func radii(dim int) []float64 {
	root := math.Sqrt(float64(dim))
	return floats.LogSpan(make([]float64, 8+2*dim), root/(1+6/float64(dim)), 3*root)
}

// rays returns a point at each of the radii, in random directions.
func (m *Mode) rays(rng *rand.Rand) (points [][]float64) {
	dim := len(m.Centre)
	for _, radius := range radii(dim) {
		direction := proposal.MapOf(dim).Sample(1, rng)[0]
		floats.Scale(radius/floats.Norm(direction, 2), direction)
		z := kernel.Mul(kernel.Wrap(1, dim, direction), m.Axes).Data
		floats.Add(z, m.Centre)
		points = append(points, z)
	}
	return points
}

// weigh integrates the log-density at the rays over the radius. The curvature at
// the top alone gives a mode with heavy tails far too little mass and width.
func (m *Mode) weigh(heights []float64) bool {
	dim, r := float64(len(m.Centre)), radii(len(m.Centre))
	shells, squares := make([]float64, len(r)), floats.MulTo(make([]float64, len(r)), r, r)
	for i, radius := range r {
		shells[i] = heights[i] + dim*math.Log(radius)
	}
	if math.IsInf(floats.Max(shells), -1) {
		return false
	}
	// The unit sphere's area is 2·π^(d/2)/Γ(d/2).
	logGamma, _ := math.Lgamma(dim / 2)
	m.LogMass = floats.LogSumExp(shells) + math.Log(2*math.Log(r[1]/r[0])) + dim/2*math.Log(math.Pi) - logGamma + m.logVolume()
	floats.Scale(math.Sqrt(floats.Dot(weights.Normalize(shells), squares)/dim), m.Axes.Data)
	return true
}
