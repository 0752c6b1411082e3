// Package network fits smooth functions of many inputs by a perceptron with a linear skip.
package network

import (
	"math"
	"math/rand/v2"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/perceptron"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/single"
)

// Network is the layers of a perceptron, activated by single.Activate.
type Network []single.Matrix

// New returns a network of the widths given, from the inputs to the outputs, which start at 0.
func New(rng *rand.Rand, widths ...int) Network {
	n := perceptron.New(widths...)
	for l, layer := range n[:len(n)-1] {
		for i := range layer.Data {
			layer.Data[i] = float32(rng.NormFloat64() * math.Sqrt(2/float64(widths[l])))
		}
	}
	return n
}

// Inputs is their number.
func (n Network) Inputs() int { return n[0].Rows - 1 }

// Outputs is their number.
func (n Network) Outputs() int { return n[len(n)-1].Cols }

// Fits says that the layers join up, between so many inputs and outputs.
func (n Network) Fits(inputs, outputs int) bool {
	for _, layer := range n {
		if layer.Rows != inputs+1 {
			return false
		}
		inputs = layer.Cols
	}
	return len(n) > 0 && inputs == outputs
}

// Pass takes batches through a network and back.
type Pass = perceptron.Pass

// NewPass prepares for batches of so many rows.
func (n Network) NewPass(rows int) *Pass { return perceptron.NewPass(n, single.Activate, rows) }
