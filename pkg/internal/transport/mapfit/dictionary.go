package mapfit

import (
	"math"
	"slices"
)

// monomial is its parent, an earlier entry of the dictionary, times the last of
// its factors.
type monomial struct {
	factors []int
	parent  int
	// cost is what it must gain to be kept, in nats.
	cost float64
}

// dictionary lists the constant, the first k coordinates, and products of those
// from the first curved one on: whole degrees while there are no more than size
// products, then pure powers up to purePower.
func dictionary(k, curved, size, purePower int) []monomial {
	terms := []monomial{{cost: 1}}
	// Terms that are kept by chance add up over many coordinates.
	linearCost := 1 + 1.3*math.Log(max(1, float64(k)/6))
	for j := range k {
		terms = append(terms, monomial{factors: []int{j}, cost: linearCost})
	}
	previous := min(1+curved, len(terms))
	for degree, whole := 2, true; degree <= purePower; degree++ {
		var mixed, pure []monomial
		for parent := previous; parent < len(terms); parent++ {
			factors := terms[parent].factors
			for j := factors[len(factors)-1]; j < k; j++ {
				child := monomial{factors: append(slices.Clip(factors), j), parent: parent}
				if j == factors[0] {
					pure = append(pure, child)
				}
				if whole {
					mixed = append(mixed, child)
				}
			}
		}
		if whole = whole && len(terms)-k-1+len(mixed) <= size; !whole {
			mixed = pure
		}
		// The best of many terms gains something by chance, and high powers extrapolate badly.
		for i := range mixed {
			mixed[i].cost = 0.5 + 0.6*float64(degree) + 0.4*math.Log(float64(len(mixed))) + 0.3*(linearCost-1)
		}
		previous, terms = len(terms), append(terms, mixed...)
	}
	return terms
}

// narrowed keeps the wanted terms, their parents, and all linear terms and squares.
func narrowed(terms []monomial, wanted []bool) []monomial {
	keep := slices.Clone(wanted)
	for j, m := range slices.Backward(terms) {
		if keep[j] = keep[j] || len(m.factors) < 2 || len(m.factors) == 2 && m.factors[0] == m.factors[1]; keep[j] {
			keep[m.parent] = true
		}
	}
	var kept []monomial
	places := make([]int, len(terms))
	for j, m := range terms {
		if keep[j] {
			places[j], m.parent = len(kept), places[m.parent]
			kept = append(kept, m)
		}
	}
	return kept
}
