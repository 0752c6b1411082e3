package proposal

import (
	"math"
	"slices"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/layer"
)

// Prior is the standard normal.
func Prior(dim int) Proposal { return Of(Identity(dim)) }

// Of is the mixture's own density.
func Of(m *layer.Mixture) Proposal { return Widened(m, 1) }

// Searching widens a map for a round that looks for mass: light modes gain
// weight, and tails reach well beyond the fitted ones.
func Searching(m *layer.Mixture) Proposal {
	unit := 1 / math.Sqrt(float64(m.Dim()))
	return Widened(m, 0.5, append([]Width{
		{Share: 0.6, Scale: 1 + 0.15*unit}, {Share: 0.17, Scale: 1 + unit}, {Share: 0.05, Scale: 1.3 + 2*unit},
	}, stretches(m.Dim(), 0.18, 2.5)...)...)
}

// Defensive widens a map just enough to keep the weights of final draws bounded.
func Defensive(m *layer.Mixture) Proposal {
	unit := 1 / math.Sqrt(float64(m.Dim()))
	// Few dimensions need little, as a wider reference reaches all their tails.
	stretched := min(0.015*float64(m.Dim()), 0.12)
	return Widened(m, 0.9, append([]Width{
		{Share: 0.88 - stretched, Scale: 1 + 0.05*unit}, {Share: 0.09, Scale: 1 + 0.9*unit}, {Share: 0.03, Scale: 1.3 + 2*unit},
	}, stretches(m.Dim(), stretched, 2.5)...)...)
}

// WithTails returns the mixture for users to keep. A fitted map is too light where
// few points fell, so each gets a wider copy. The prior's share is too small ever
// to be drawn, and keeps the log-density within 28 of the prior's everywhere.
func WithTails(m *layer.Mixture) *layer.Mixture {
	const widerShare, priorShare = 0.02, 1e-12
	dim, components := m.Dim(), m.Components()
	wider := Ball(make([]float64, dim), min(1.5, 1+1.5/math.Sqrt(float64(dim))), 1).Map.Layers()
	var total float64
	for _, c := range m.Components() {
		// The SoS layers, which follow the affine and the triangular one, fade out in the tails.
		components = append(components, layer.Component{Weight: widerShare * c.Weight, Map: MapOf(dim, slices.Concat(list.First(c.Map.Layers(), 2), wider)...)})
		total += (1 + widerShare) * c.Weight
	}
	return must(layer.NewMixture(append(components, layer.Component{Weight: priorShare * total, Map: MapOf(dim)})...))
}

// WithoutSoS returns the mixture with only the affine and the triangular layer of each map.
func WithoutSoS(m *layer.Mixture) *layer.Mixture {
	return must(layer.NewMixture(list.Map(m.Components(), func(c layer.Component) layer.Component {
		return layer.Component{Weight: c.Weight, Map: MapOf(m.Dim(), list.First(c.Map.Layers(), 2)...)}
	})...))
}
