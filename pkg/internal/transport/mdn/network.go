package mdn

import (
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/perceptron"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/single"
)

func restoreNetwork(stored [][][]float32) (network perceptron.Double) {
	for _, rows := range stored {
		network = append(network, kernel.FromRows(single.Join(rows).Double()))
	}
	return network
}

// pass is a batch of points on its way through a stored network.
type pass struct{ batch []kernel.Matrix }

func newPass(network perceptron.Double, rows int) *pass { return &pass{network.NewBatch(rows)} }

func (p *pass) setInput(i int, x []float64) {
	row := p.batch[0].Row(i)
	for j := range row {
		row[j] = clamp(x[j], inputLimit)
	}
}

func (p *pass) forward(network perceptron.Double) { network.Forward(p.batch) }

func (p *pass) output(i int) []float64 { return p.batch[len(p.batch)-1].Row(i) }

func clamp(v, limit float64) float64 {
	switch {
	case v > limit:
		return limit
	case v < -limit:
		return -limit
	}
	return v
}
