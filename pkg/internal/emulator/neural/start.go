package neural

import (
	"math"
	"math/rand/v2"

	"github.com/knothe-maps/knothe/pkg/internal/emulator/network"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
)

// newNetwork starts each unit of the first layer on one parameter, or on one neighbourhood of
// a field. What is not linear in a simulator is mostly local, and a network is slow to find that out.
func (s *Space) newNetwork(member int, c scaling, outputs int, rng *rand.Rand) network.Network {
	const fieldUnits, secondUnits = 1024, 512
	inputs, plain := len(c.gain), min(len(s.basis.Plain), len(c.gain))
	onPlain, onField := min(max(4*plain, 64), 1024), fieldUnits/max(1, len(s.basis.Parts))
	widths := []int{inputs, onPlain + onField*len(s.basis.Parts), outputs}
	// The effects of a field's neighbourhoods nearly add up. Those of separate parameters need a layer to combine them.
	if plain > inputs/4 {
		widths = []int{inputs, widths[1], secondUnits, outputs}
	}
	n := network.New(rng, widths...)
	first := n[0]
	clear(first.Data)
	for unit := 0; unit < onPlain && plain > 0; unit++ {
		first.Row(unit % plain)[unit], first.Row(inputs)[unit] = float32(math.Copysign(3, rng.NormFloat64())), float32(rng.NormFloat64())
	}
	for k, part := range s.basis.Parts {
		for i, filter := range s.filtersOf(member, k, onField).AllRows() {
			unit, variance := onPlain+k*onField+i, 1e-300
			for i, j := range part.Places[:len(filter)] {
				if j < inputs {
					variance += filter[i] * filter[i] * c.variances[j]
				}
			}
			for i, j := range part.Places[:len(filter)] {
				if j < inputs {
					first.Row(j)[unit] = float32(1.2*filter[i]/math.Sqrt(variance)) / c.gain[j]
				}
			}
			first.Row(inputs)[unit] = float32(0.3 * rng.NormFloat64())
		}
	}
	return n
}

// filtersOf are dear for a large field, so each member of the ensemble keeps its own.
func (s *Space) filtersOf(member, part, n int) kernel.Matrix {
	key := [2]int{member, part}
	if _, isKnown := s.filters[key]; !isKnown {
		s.filters[key] = s.basis.Parts[part].LocalFilters(n, mostInputs, rand.New(rand.NewPCG(uint64(member), uint64(part))))
	}
	return s.filters[key]
}
