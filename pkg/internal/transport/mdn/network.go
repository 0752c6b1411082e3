package mdn

import (
	"math"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
)

// network is a perceptron. Each matrix has a row for each input, and then the biases.
type network []kernel.Matrix

// shapeNetwork views parameters as layers between the given widths.
func shapeNetwork(parameters []float64, widths []int) network {
	var net network
	for l, width := range widths[1:] {
		net = append(net, kernel.Wrap(widths[l]+1, width, parameters))
		parameters = parameters[len(net[l].Data):]
	}
	return net
}

func restoreNetwork(stored [][][]float32) network {
	var net network
	for _, rows := range stored {
		matrix := kernel.New(len(rows), len(rows[0]))
		for i, row := range rows {
			for j, v := range row {
				matrix.Set(i, j, float64(v))
			}
		}
		net = append(net, matrix)
	}
	return net
}

// stored rounds the network to single precision, which halves its text.
func (net network) stored() [][][]float32 {
	stored := make([][][]float32, len(net))
	for l, matrix := range net {
		for _, row := range matrix.AllRows() {
			rounded := make([]float32, len(row))
			for j, v := range row {
				rounded[j] = float32(v)
			}
			stored[l] = append(stored[l], rounded)
		}
	}
	return stored
}

// pass is a batch of rows on its way through a network.
type pass struct {
	// values[0] holds the inputs, and values[l+1] layer l's outputs. slopes[l]
	// holds the derivatives of layer l's activation.
	values, slopes []kernel.Matrix
}

func newPass(net network, rows int) *pass {
	p := &pass{values: []kernel.Matrix{kernel.New(rows, net[0].Rows-1)}}
	for _, matrix := range net {
		p.values, p.slopes = append(p.values, kernel.New(rows, matrix.Cols)), append(p.slopes, kernel.New(rows, matrix.Cols))
	}
	return p
}

func (p *pass) setInput(i int, x []float64) {
	row := p.values[0].Row(i)
	for j := range row {
		row[j] = clamp(x[j], inputLimit)
	}
}

func (p *pass) output(i int) []float64 { return p.values[len(p.values)-1].Row(i) }

func (p *pass) forward(net network) {
	for l, matrix := range net {
		in, out := p.values[l], p.values[l+1]
		for i := range out.Rows {
			copy(out.Row(i), matrix.Row(in.Cols))
		}
		kernel.MulAdd(out, 1, in, matrix.View(0, 0, in.Cols, out.Cols))
		if l < len(net)-1 {
			activate(out.Data, p.slopes[l].Data)
		}
	}
}

// activate applies a ramp with a rounded corner: 0 up to -1, z from 1, and
// (z+1)²/4 between. It trains as well as the usual smooth ramps, with no exponential.
func activate(values, slopes []float64) {
	slopes = slopes[:len(values)]
	for i, z := range values {
		slope := 0.5 + 0.25*(math.Abs(z+1)-math.Abs(z-1))
		values[i], slopes[i] = slope*(z+1-slope), slope
	}
}

// backward adds to gradient the derivatives of a loss. It expects those with
// respect to the outputs in the outputs' place, and overwrites the pass.
func (p *pass) backward(net, gradient network) {
	for l := len(net) - 1; l >= 0; l-- {
		in, out := p.values[l], p.values[l+1]
		kernel.MulAdd(gradient[l].View(0, 0, in.Cols, out.Cols), 1, in.T(), out)
		biases := gradient[l].Row(in.Cols)
		for i := range out.Rows {
			for j, v := range out.Row(i) {
				biases[j] += v
			}
		}
		if l > 0 {
			clear(in.Data)
			kernel.MulAdd(in, 1, out, net[l].View(0, 0, in.Cols, out.Cols).T())
			for i, slope := range p.slopes[l-1].Data {
				in.Data[i] *= slope
			}
		}
	}
}

func clamp(v, limit float64) float64 {
	switch {
	case v > limit:
		return limit
	case v < -limit:
		return -limit
	}
	return v
}
