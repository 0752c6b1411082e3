// Package network is a multilayer perceptron with a linear skip, for smooth
// functions of many inputs.
package network

import (
	"math"
	"math/rand/v2"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/single"
)

// Network is a list of layers, all but the last of which are activated. Each is a
// matrix with a row for each input, and a last row of biases.
type Network []single.Matrix

// New returns a network of the widths given, from the inputs to the outputs, which start at 0.
func New(rng *rand.Rand, widths ...int) Network {
	n := make(Network, len(widths)-1)
	for l := range n {
		n[l] = single.New(widths[l]+1, widths[l+1])
		for i := range n[l].Data {
			if l < len(n)-1 {
				n[l].Data[i] = float32(rng.NormFloat64() * math.Sqrt(2/float64(widths[l])))
			}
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

func weightsOf(layer single.Matrix) single.Matrix { return layer.Slice(0, layer.Rows-1) }

func biasesOf(layer single.Matrix) []float32 { return layer.Row(layer.Rows - 1) }

// Pass holds the values of one batch on its way through a network.
type Pass struct {
	network                               Network
	outputs, slopes, adjoints, transposed []single.Matrix
}

// NewPass prepares for batches of so many rows.
func (n Network) NewPass(rows int) *Pass {
	p := &Pass{network: n}
	for _, layer := range n {
		p.outputs, p.slopes = append(p.outputs, single.New(rows, layer.Cols)), append(p.slopes, single.New(rows, layer.Cols))
		p.adjoints, p.transposed = append(p.adjoints, single.New(rows, layer.Rows-1)), append(p.transposed, weightsOf(layer).T())
	}
	return p
}

// Forward returns the outputs, which the next call overwrites. It ignores any further columns of the inputs.
func (p *Pass) Forward(inputs single.Matrix) single.Matrix {
	for l, layer := range p.network {
		single.MulTo(p.outputs[l], inputs, weightsOf(layer))
		inputs = p.outputs[l]
		for i := range inputs.Rows {
			single.Add(inputs.Row(i), 1, biasesOf(layer))
		}
		if l < len(p.network)-1 {
			single.Activate(inputs.Data, p.slopes[l].Data)
		}
	}
	return inputs
}

// Backward turns a gradient by the last Forward's outputs into that by its inputs.
func (p *Pass) Backward(gradient single.Matrix) single.Matrix {
	for l := len(p.network) - 1; l >= 0; l-- {
		gradient = p.through(l, gradient)
	}
	return gradient
}

// through takes a gradient back through a layer, and the activation before it.
func (p *Pass) through(l int, gradient single.Matrix) single.Matrix {
	adjoint := p.adjoints[l]
	if single.MulTo(adjoint, gradient, p.transposed[l]); l > 0 {
		for i, slope := range p.slopes[l-1].Data[:len(adjoint.Data)] {
			adjoint.Data[i] *= slope
		}
	}
	return adjoint
}
