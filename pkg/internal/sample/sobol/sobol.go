// Package sobol makes scrambled Sobol points: each is a uniform draw, but
// together they fill space more evenly than independent draws do.
package sobol

import (
	"math/bits"
	"math/rand/v2"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/normal"
)

// Normal returns n points in dim dimensions, each marginally standard normal.
// Every leading run of them is evenly spread too, best at a power of two.
func Normal(n, dim int, rng *rand.Rand) [][]float64 {
	points := Uniform(n, dim, rng)
	for _, point := range points {
		for j, u := range point {
			point[j] = normal.Quantile(u)
		}
	}
	return points
}

// Uniform returns n points strictly inside the unit cube.
func Uniform(n, dim int, rng *rand.Rand) [][]float64 {
	values := make([]float64, n*dim)
	for j, axis := range axes(dim) {
		offset, multiplier := rng.Uint64(), rng.Uint64()|1
		var x uint32
		for i := range n {
			values[i*dim+j] = scramble(x, offset, multiplier)
			x ^= axis[bits.TrailingZeros(uint(i+1))] // Gray code order
		}
	}
	points := make([][]float64, n)
	for i := range points {
		points[i] = values[i*dim : (i+1)*dim : (i+1)*dim]
	}
	return points
}

// scramble flips each binary digit of x by a hash of the digits before it,
// which is Owen's nested scrambling. With the digits reversed, sums and products
// do that: they carry only upward (Laine and Karras, 2011).
func scramble(x uint32, offset, multiplier uint64) float64 {
	h := uint64(bits.Reverse32(x))
	h ^= h * 0x9e3779b97f4a7c16
	h += offset
	h *= multiplier
	h ^= h * 0xbf58476d1ce4e5ba
	h += offset >> 29
	h ^= h * 0x94d049bb133111ec
	return (float64(bits.Reverse64(h)>>12) + 0.5) / (1 << 52)
}
