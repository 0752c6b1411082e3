package mdn

import (
	"slices"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/perceptron"
)

// Conditional is the density of one coordinate given all before it: the average
// of its experts' densities. It is safe for concurrent use.
type Conditional struct {
	experts []Expert
	// networks has nil for a linear expert.
	networks []perceptron.Double
}

// NewConditional takes one or more experts that pass Check for the same inputs.
func NewConditional(experts ...Expert) *Conditional {
	c := &Conditional{experts: experts}
	for _, e := range experts {
		c.networks = append(c.networks, restoreNetwork(e.Network))
	}
	return c
}

// FromNormal moves the coordinate of each point from a standard normal value to
// the quantile of its conditional density, and adds the log-derivative to logDet.
func (c *Conditional) FromNormal(points [][]float64, logDet []float64) {
	c.move(points, logDet, mixture.fromNormal)
}

// ToNormal is the inverse of FromNormal.
func (c *Conditional) ToNormal(points [][]float64, logDet []float64) {
	c.move(points, logDet, mixture.toNormal)
}

func (c *Conditional) move(points [][]float64, logDet []float64, to func(mixture, float64) (float64, float64)) {
	passes := make([]*pass, len(c.networks))
	for k, net := range c.networks {
		if net != nil {
			passes[k] = newPass(net, min(batchRows, len(points)))
		}
	}
	var m mixture
	j := len(c.experts[0].Slopes)
	for part := range slices.Chunk(points, batchRows) {
		for k, p := range passes {
			if p != nil {
				for i, point := range part {
					p.setInput(i, point)
				}
				p.forward(c.networks[k])
			}
		}
		for i, point := range part {
			m = c.appendMixture(m[:0], passes, i, point)
			var logSlope float64
			point[j], logSlope = to(m, point[j])
			logDet[i] += logSlope
		}
		logDet = logDet[len(part):]
	}
}

// appendMixture adds every expert's components for a point, which is row i of the passes.
func (c *Conditional) appendMixture(m mixture, passes []*pass, i int, point []float64) mixture {
	for k := range c.experts {
		e, first := &c.experts[k], len(m)
		if passes[k] == nil {
			m = append(m, component{1, 0, 1})
		} else {
			m = m.appendOutputs(passes[k].output(i), e.Fallback)
		}
		mean := e.mean(point)
		for l, r := range m[first:] {
			m[first+l] = component{r.weight / float64(len(c.experts)), mean + e.Scale*r.mean, min(e.Scale*r.scale, max(widestScale, e.Scale))}
		}
	}
	return m
}
