package proposal

import (
	"math"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/layer"
)

// must unwraps the result of a call whose shapes this package has made itself.
func must[T any](value T, err error) T {
	if err != nil {
		panic("proposal: " + err.Error())
	}
	return value
}

// MapOf composes layers whose dimension is known to be right.
func MapOf(dim int, layers ...layer.Layer) *layer.Map { return must(layer.NewMap(dim, layers...)) }

// Identity returns the reference itself as a mixture.
func Identity(dim int) *layer.Mixture {
	return must(layer.NewMixture(layer.Component{Weight: 1, Map: MapOf(dim)}))
}

// Transport moves points one way through a map on all processors, and returns
// them with the log-determinants.
func Transport(move func([][]float64) ([][]float64, []float64, error), points [][]float64) (moved [][]float64, logDet []float64) {
	moved, logDet = make([][]float64, len(points)), make([]float64, len(points))
	kernel.InChunks(len(points), 256, func(from, to int) {
		chunk, chunkLogDet, err := move(points[from:to])
		copy(moved[from:], must(chunk, err))
		copy(logDet[from:], chunkLogDet)
	})
	return moved, logDet
}

// LogNormal is the log-density of N(0, width²·I) at a point whose squared norm is given.
func LogNormal(squaredNorm float64, dim int, width float64) float64 {
	if math.IsNaN(squaredNorm) { // a polynomial overflowed, very far from the map's mass
		return math.Inf(-1)
	}
	return -0.5*squaredNorm/(width*width) - float64(dim)*math.Log(width*math.Sqrt(2*math.Pi))
}

// LogReference is the log-density of the standard normal.
func LogReference(z []float64) float64 { return LogNormal(squaredNorm(z), len(z), 1) }

func squaredNorm(z []float64) float64 {
	var sum float64
	for _, v := range z {
		sum += v * v
	}
	return sum
}

// MapLogProb returns the log of a map's density at each point.
func MapLogProb(m *layer.Map, points [][]float64) []float64 {
	reference, logDet := Transport(m.Pullback, points)
	for i, xi := range reference {
		logDet[i] += LogReference(xi)
	}
	return logDet
}
