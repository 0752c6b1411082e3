package proposal

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/layer"
)

// Ball returns the part that is a normal density with the same scale in all directions.
func Ball(centre []float64, scale, weight float64) Part {
	matrix := kernel.New(len(centre), len(centre))
	for j := range centre {
		matrix.Set(j, j, scale)
	}
	return Part{Weight: weight, Map: MapOf(len(centre), must(layer.NewAffine(centre, matrix.AllRows()))), Widths: unchanged}
}

// Shifted returns the reference moved to the mean of each of a mixture's maps.
func Shifted(m *layer.Mixture, rng *rand.Rand) Proposal {
	const draws = 1024
	var p Proposal
	for _, c := range m.Components() {
		mean := make([]float64, m.Dim())
		for _, z := range c.Map.Sample(draws, rng) {
			floats.AddScaled(mean, 1.0/draws, z)
		}
		p = append(p, Ball(mean, 1, math.Sqrt(c.Weight)))
	}
	return p.scaledTo(1)
}

// Radii returns each point's distance from the origin in the reference of the
// map that it is most central to.
func Radii(m *layer.Mixture, points [][]float64) []float64 {
	radii := make([]float64, len(points))
	floats.AddConst(math.Inf(1), radii)
	for _, c := range m.Components() {
		reference, _ := Transport(c.Map.Pullback, points)
		for i, xi := range reference {
			if radius := math.Sqrt(squaredNorm(xi)); radius < radii[i] {
				radii[i] = radius
			}
		}
	}
	return radii
}

// Centres returns the image of the origin under each of a mixture's maps.
func Centres(m *layer.Mixture) [][]float64 {
	return list.Map(m.Components(), func(c layer.Component) []float64 {
		pushed, _ := Transport(c.Map.Pushforward, [][]float64{make([]float64, m.Dim())})
		return pushed[0]
	})
}
