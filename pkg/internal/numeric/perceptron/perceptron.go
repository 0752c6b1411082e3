// Package perceptron runs and trains multilayer perceptrons. The loss, the initial
// weights and the schedule are the caller's.
//
// A perceptron is a list of layers, all but the last of which are activated. Each is
// a matrix with a row for each input, and a last row of biases.
package perceptron

import (
	"math"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/single"
)

// New returns layers of zeros between the widths given, from the inputs to the outputs.
func New(widths ...int) []single.Matrix {
	layers := make([]single.Matrix, len(widths)-1)
	for l := range layers {
		layers[l] = single.New(widths[l]+1, widths[l+1])
	}
	return layers
}

func weightsOf(layer single.Matrix) single.Matrix { return layer.Slice(0, layer.Rows-1) }

// Biases does not copy.
func Biases(layer single.Matrix) []float32 { return layer.Row(layer.Rows - 1) }

// An Activation replaces each value by a function of it, and sets its slope.
type Activation func(values, slopes []float32)

// Ramp is an Activation with a rounded corner: 0 up to -1, z from 1, and (z+1)²/4
// between. It trains as well as the usual smooth ramps, with no exponential.
func Ramp(values, slopes []float32) {
	slopes = slopes[:len(values)]
	for i, z := range values {
		value, slope := ramp(float64(z))
		values[i], slopes[i] = float32(value), float32(slope)
	}
}

func ramp(z float64) (value, slope float64) {
	slope = 0.5 + 0.25*(math.Abs(z+1)-math.Abs(z-1))
	return slope * (z + 1 - slope), slope
}

// Pass holds the values of one batch on its way through a perceptron.
type Pass struct {
	layers                                []single.Matrix
	activate                              Activation
	outputs, slopes, adjoints, transposed []single.Matrix
}

// NewPass prepares for batches of so many rows. Forward sees later changes to the layers, and Backward does not.
func NewPass(layers []single.Matrix, activate Activation, rows int) *Pass {
	p := &Pass{layers: layers, activate: activate}
	for _, layer := range layers {
		p.outputs, p.slopes = append(p.outputs, single.New(rows, layer.Cols)), append(p.slopes, single.New(rows, layer.Cols))
		p.adjoints, p.transposed = append(p.adjoints, single.New(rows, layer.Rows-1)), append(p.transposed, weightsOf(layer).T())
	}
	return p
}

// Forward returns the outputs, which the next call overwrites. It ignores any further columns of the inputs.
func (p *Pass) Forward(inputs single.Matrix) single.Matrix {
	for l, layer := range p.layers {
		single.MulTo(p.outputs[l], inputs, weightsOf(layer))
		inputs = p.outputs[l]
		for i := range inputs.Rows {
			single.Add(inputs.Row(i), 1, Biases(layer))
		}
		if l < len(p.layers)-1 {
			p.activate(inputs.Data, p.slopes[l].Data)
		}
	}
	return inputs
}

// Backward turns a gradient by the last Forward's outputs into that by its inputs.
func (p *Pass) Backward(gradient single.Matrix) single.Matrix {
	for l := len(p.layers) - 1; l >= 0; l-- {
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
