// Package field factors the covariance of a normal field as L·Lᵀ.
package field

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// Factor is a square root L of a covariance. No method's arguments may overlap.
type Factor interface {
	Size() int
	// Apply sets x to L·z, and Solve sets z to L⁻¹·x.
	Apply(x, z []float64)
	Solve(z, x []float64)
	// ApplyTransposed sets z to Lᵀ·x.
	ApplyTransposed(z, x []float64)
	LogDet() float64
}

// Block is a run of a prior's coordinates that are mean + sd·L·z.
type Block struct {
	Offset int
	Factor
	// At is nil unless L depends on the earlier parameters of a point x. Factor is then L at typical ones.
	At func(x []float64) Factor
}

// Prior is one that knows its blocks.
type Prior interface {
	CorrelatedBlocks() []Block
	ToNormal(z, x []float64)
}

// Dense is a Cholesky factor: its rows, each up to the diagonal.
type Dense [][]float64

// Size implements Factor.
func (l Dense) Size() int { return len(l) }

// Apply implements Factor.
func (l Dense) Apply(x, z []float64) {
	for i, row := range l {
		x[i] = floats.Dot(row, z[:len(row)])
	}
}

// Solve implements Factor.
func (l Dense) Solve(z, x []float64) {
	for i, row := range l {
		z[i] = (x[i] - floats.Dot(row[:i], z[:i])) / row[i]
	}
}

// ApplyTransposed implements Factor.
func (l Dense) ApplyTransposed(z, x []float64) {
	clear(z)
	for i, row := range l {
		floats.AddScaled(z[:len(row)], x[i], row)
	}
}

// LogDet implements Factor.
func (l Dense) LogDet() (sum float64) {
	for i, row := range l {
		sum += math.Log(row[i])
	}
	return sum
}

// Holds says that one of the blocks has a coordinate.
func Holds(blocks []Block, coordinate int) bool {
	return slices.ContainsFunc(blocks, func(b Block) bool { return b.Offset <= coordinate && coordinate < b.Offset+b.Size() })
}
