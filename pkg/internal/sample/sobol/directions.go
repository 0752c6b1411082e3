package sobol

import (
	"math"
	"math/bits"
	"math/rand/v2"
	"sync"
)

const (
	digits = 32
	// The first searchedAxes axes are each the best of several candidates.
	// Later ones are too many for their pairs to be even at any usual size.
	searchedAxes = 32
	candidates   = 12
	// Pairs of axes are judged on their first 2^judgedDigits points.
	judgedDigits = 10
)

// axis holds one coordinate's direction numbers, as binary fractions.
type axis [digits]uint32

// table grows on demand, in a fixed order, so it is the same in every process.
var table struct {
	sync.Mutex
	axes       []axis
	polynomial uint32 // the last one used
}

func axes(dim int) []axis {
	table.Lock()
	defer table.Unlock()
	if table.axes == nil {
		var vanDerCorput axis
		for k := range vanDerCorput {
			vanDerCorput[k] = 1 << (digits - 1 - k)
		}
		table.axes, table.polynomial = []axis{vanDerCorput}, 1
	}
	for len(table.axes) < dim {
		table.polynomial += 2
		if isPrimitive(table.polynomial) {
			table.axes = append(table.axes, nextAxis(table.axes, table.polynomial))
		}
	}
	return table.axes[:dim]
}

// isPrimitive reports whether x has the greatest possible order modulo the
// polynomial over GF(2) whose coefficients are the bits of p.
func isPrimitive(p uint32) bool {
	top := uint32(1) << (bits.Len32(p) - 1)
	power := uint32(1)
	for order := uint32(1); order < top; order++ {
		if power <<= 1; power&top != 0 {
			power ^= p
		}
		if power == 1 {
			return order == top-1
		}
	}
	return false
}

// nextAxis picks the initial direction numbers that pair best with earlier axes.
func nextAxis(earlier []axis, polynomial uint32) axis {
	source := rand.NewPCG(uint64(polynomial), 0)
	if len(earlier) >= searchedAxes {
		return randomAxis(polynomial, source)
	}
	var best axis
	least := math.MaxInt
	for range candidates {
		candidate := randomAxis(polynomial, source)
		cost := 0
		for i := range earlier {
			for m := 4; m <= judgedDigits; m += 2 {
				cost += 1 << tValue(&earlier[i], &candidate, m)
			}
		}
		if cost < least {
			best, least = candidate, cost
		}
	}
	return best
}

// randomAxis extends random odd initial numbers by Sobol's recurrence.
func randomAxis(polynomial uint32, source rand.Source) axis {
	degree := bits.Len32(polynomial) - 1
	var v axis
	for k := range v {
		if k < degree {
			v[k] = (uint32(source.Uint64()) | 1) << (digits - 1 - k)
			continue
		}
		v[k] = v[k-degree] >> degree
		for lag := 1; lag <= degree; lag++ {
			v[k] ^= v[k-lag] * (polynomial >> (degree - lag) & 1)
		}
	}
	return v
}

// tValue returns the least t for which the first 2^m points of two axes put
// exactly 2^t points in every dyadic box of area 2^(t-m).
func tValue(a, b *axis, m int) int {
	for t := 0; ; t++ {
		even := true
		for fromA := 0; fromA <= m-t && even; fromA++ {
			even = rank(a, b, m, fromA, m-t-fromA) == m-t
		}
		if even {
			return t
		}
	}
}

// rank returns the rank over GF(2) of the map from an m-bit index to the
// leading digits of two coordinates.
func rank(a, b *axis, m, fromA, fromB int) int {
	var pivots [judgedDigits + 1]uint32
	count := 0
	for k := range m {
		v := a[k]>>(digits-fromA)<<fromB | b[k]>>(digits-fromB)
		for v != 0 && pivots[bits.Len32(v)] != 0 {
			v ^= pivots[bits.Len32(v)]
		}
		if v != 0 {
			pivots[bits.Len32(v)] = v
			count++
		}
	}
	return count
}
