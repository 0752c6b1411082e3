package metropolis

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
)

// Metric is the shape of the posterior at one place.
type Metric struct {
	centre []float64
	// The rows of widths are its principal axes, each a standard deviation long, and those of whitener their reciprocals.
	widths, whitener, covariance kernel.Matrix
}

// NewMetric takes the curvatures of the log posterior along orthonormal axes, one a row. No width exceeds the prior's.
func NewMetric(centre []float64, axes kernel.Matrix, curvatures []float64) Metric {
	m := Metric{centre: centre, widths: axes.Clone(), whitener: axes.Clone()}
	for a, c := range curvatures {
		floats.Scale(1/math.Sqrt(1+c), m.widths.Row(a))
		floats.Scale(math.Sqrt(1+c), m.whitener.Row(a))
	}
	m.covariance = kernel.Gram(m.widths.T())
	return m
}

// addStep moves a place along all axes at once.
func (m Metric) addStep(place []float64, rng *rand.Rand) {
	size := 3 * math.Pow(10, -rng.Float64()) / math.Sqrt(float64(len(place)))
	for a := range place {
		floats.AddScaled(place, size*rng.NormFloat64(), m.widths.Row(a))
	}
}

// addCompensatedStep moves one coordinate, and the others as far as it takes to make up for
// that. Such a direction is often straight for a long way where a mixed one is not.
func (m Metric) addCompensatedStep(place []float64, rng *rand.Rand) {
	k := rng.IntN(len(place))
	floats.AddScaled(place, 2*math.Pow(8, -rng.Float64())*rng.NormFloat64()/math.Sqrt(m.covariance.At(k, k)), m.covariance.Row(k))
}

// chances returns, for each place, those of choosing each metric. They favour the metrics on whose ridges it lies.
func chances(metrics []Metric, places [][]float64) [][]float64 {
	at, all := kernel.FromRows(places), kernel.New(len(places), len(metrics))
	kernel.InChunks(len(metrics), 16, func(from, to int) {
		for j, m := range metrics[from:to] {
			origin := list.Map(m.whitener.AllRows(), func(axis []float64) float64 { return floats.Dot(axis, m.centre) })
			for i, white := range kernel.Mul(at, m.whitener.T()).AllRows() {
				floats.Sub(white, origin)
				spread := 1 + floats.Dot(white, white)/float64(2*len(white))
				all.Set(i, from+j, 1/(spread*spread*spread))
			}
		}
	})
	for _, row := range all.AllRows() {
		floats.Scale(1/floats.Sum(row), row)
	}
	return all.AllRows()
}
