package layer

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
)

// Map is a composition of layers. With no layers it is the identity.
type Map struct {
	dim    int
	layers []Layer
}

// NewMap returns layers[0]∘layers[1]∘… on ℝ^dim.
func NewMap(dim int, layers ...Layer) (*Map, error) {
	if dim < 1 {
		return nil, fmt.Errorf("layer: a map needs a dimension of 1 or more, not %d", dim)
	}
	for i, l := range layers {
		if l == nil {
			return nil, errors.New("layer: a map cannot hold a nil layer")
		}
		if l.Dim() != dim {
			return nil, fmt.Errorf("layer: layer %d has dimension %d, but the map has %d", i+1, l.Dim(), dim)
		}
	}
	return &Map{dim: dim, layers: slices.Clone(layers)}, nil
}

// Dim returns the length of the map's points.
func (m *Map) Dim() int { return m.dim }

// Layers returns the layers, from the target's side to the reference's.
func (m *Map) Layers() []Layer { return slices.Clone(m.layers) }

// Pushforward returns T(ξ) and log|det ∇T(ξ)| for each reference point ξ.
func (m *Map) Pushforward(reference [][]float64) (points [][]float64, logDet []float64, err error) {
	if points, err = copyPoints(reference, m.dim); err != nil {
		return nil, nil, err
	}
	logDet = make([]float64, len(points))
	m.forward(points, logDet)
	return points, logDet, nil
}

// Pullback returns T⁻¹(z) and log|det ∇T⁻¹(z)| for each point z.
func (m *Map) Pullback(points [][]float64) (reference [][]float64, logDet []float64, err error) {
	if reference, err = copyPoints(points, m.dim); err != nil {
		return nil, nil, err
	}
	logDet = make([]float64, len(reference))
	for _, l := range m.layers {
		l.inverse(reference, logDet)
	}
	return reference, logDet, nil
}

// LogProb returns the log of the map's density at each point. It is finite at
// every finite point: where it would overflow, it is -math.MaxFloat64.
func (m *Map) LogProb(points [][]float64) ([]float64, error) {
	reference, logProb, err := m.Pullback(points)
	if err != nil {
		return nil, err
	}
	for i, xi := range reference {
		logProb[i] += referenceLogProb(xi)
		if !(logProb[i] > math.Inf(-1)) && allFinite(points[i]) {
			logProb[i] = -math.MaxFloat64
		}
	}
	return logProb, nil
}

// Sample returns n independent draws from the map's density.
func (m *Map) Sample(n int, rng *rand.Rand) [][]float64 {
	points := newPoints(max(n, 0), m.dim)
	for _, point := range points {
		for j := range point {
			point[j] = rng.NormFloat64()
		}
	}
	m.forward(points, make([]float64, len(points)))
	return points
}

func (m *Map) forward(points [][]float64, logDet []float64) {
	for _, l := range slices.Backward(m.layers) {
		l.forward(points, logDet)
	}
}

func referenceLogProb(xi []float64) float64 {
	var squares float64
	for _, v := range xi {
		squares += v * v
	}
	return -0.5 * (squares + float64(len(xi))*math.Log(2*math.Pi))
}

func newPoints(n, dim int) [][]float64 {
	values := make([]float64, n*dim)
	points := make([][]float64, n)
	for i := range points {
		points[i] = values[i*dim : (i+1)*dim : (i+1)*dim]
	}
	return points
}

func copyPoints(points [][]float64, dim int) ([][]float64, error) {
	copied := newPoints(len(points), dim)
	for i, point := range points {
		if len(point) != dim {
			return nil, fmt.Errorf("layer: point %d has %d coordinates, but the map has %d", i+1, len(point), dim)
		}
		copy(copied[i], point)
	}
	return copied, nil
}
