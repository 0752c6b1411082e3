package layer

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sort"

	"gonum.org/v1/gonum/floats"
)

// Component is one map of a mixture, with its share of the mass.
type Component struct {
	Weight float64 `json:"weight"`
	Map    *Map    `json:"map"`
}

// Mixture is a weighted sum of maps' densities. One map cannot follow modes
// that lie far apart, so each gets its own.
type Mixture struct {
	components []Component
	cumulative []float64
}

// NewMixture returns the mixture of the components. Their weights must be
// positive, and count relative to their sum.
func NewMixture(components ...Component) (*Mixture, error) {
	if len(components) == 0 {
		return nil, errors.New("layer: a mixture needs a component")
	}
	cumulative := make([]float64, len(components))
	var total float64
	for i, c := range components {
		total += c.Weight
		switch {
		case c.Map == nil || c.Map.dim < 1:
			return nil, fmt.Errorf("layer: component %d has no map", i+1)
		case c.Map.dim != components[0].Map.dim:
			return nil, fmt.Errorf("layer: component %d has dimension %d, but the first has %d", i+1, c.Map.dim, components[0].Map.dim)
		case !(c.Weight > 0) || math.IsInf(total, 1):
			return nil, fmt.Errorf("layer: component %d has weight %g, which must be positive and finite", i+1, c.Weight)
		}
		cumulative[i] = total
	}
	return &Mixture{components: slices.Clone(components), cumulative: cumulative}, nil
}

// Dim returns the length of the mixture's points.
func (m *Mixture) Dim() int { return m.components[0].Map.dim }

// Components returns the maps and their weights.
func (m *Mixture) Components() []Component { return slices.Clone(m.components) }

// LayerCount returns the number of layers in all the maps together.
func (m *Mixture) LayerCount() int {
	count := 0
	for _, c := range m.components {
		count += len(c.Map.layers)
	}
	return count
}

// LogProb returns the log of the mixture's density at each point.
func (m *Mixture) LogProb(points [][]float64) ([]float64, error) {
	terms := newPoints(len(points), len(m.components))
	for k, c := range m.components {
		logProb, err := c.Map.LogProb(points)
		if err != nil {
			return nil, err
		}
		logWeight := math.Log(c.Weight / m.totalWeight())
		for i, v := range logProb {
			terms[i][k] = v + logWeight
		}
	}
	logProb := make([]float64, len(points))
	for i := range logProb {
		logProb[i] = floats.LogSumExp(terms[i])
	}
	return logProb, nil
}

// Sample returns n independent draws from the mixture.
func (m *Mixture) Sample(n int, rng *rand.Rand) [][]float64 {
	if len(m.components) == 1 {
		return m.components[0].Map.Sample(n, rng)
	}
	points := make([][]float64, max(n, 0))
	members := make([][]int, len(m.components))
	for i := range points {
		k := sort.SearchFloat64s(m.cumulative, rng.Float64()*m.totalWeight())
		members[k] = append(members[k], i)
	}
	for k, c := range m.components {
		for j, point := range c.Map.Sample(len(members[k]), rng) {
			points[members[k][j]] = point
		}
	}
	return points
}

func (m *Mixture) totalWeight() float64 { return m.cumulative[len(m.cumulative)-1] }
