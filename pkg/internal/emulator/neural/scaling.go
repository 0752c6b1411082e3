package neural

import (
	"cmp"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/emulator/network"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/single"
)

// Adam moves each weight by about the same step, so these set how fast the first and last layers
// learn. A field's filters must change slowly, or they lose their locality and fit the noise.
const fieldGain, plainGain, outputUnit = 0.05, 0.5, 2.5

// scaling gives the standard inputs (input - mean)·gain, and the standard outputs output/unit.
type scaling struct {
	mean, gain []float32
	unit       float32
	variances  []float64
}

// standardise changes the data, and chooses the unit if it is 0. A field's coordinates keep the proportions that they have
// in the field itself, so that a network first learns from those that vary it most.
func (s *Space) standardise(data network.Data, unit float32) scaling {
	cols, total := data.Inputs.Cols, floats.Sum(data.Shares)
	c := scaling{mean: make([]float32, cols), gain: make([]float32, cols)}
	var norms float64
	for i, share := range data.Shares {
		single.Add(c.mean, float32(share/total), data.Inputs.Row(i))
		norms += share / total * math.Sqrt(single.Dot(data.Outputs.Row(i), data.Outputs.Row(i)))
	}
	variances := make([]float64, cols)
	for i, share := range data.Shares {
		row := data.Inputs.Row(i)
		single.Add(row, -1, c.mean)
		for j, v := range row {
			variances[j] += share / total * float64(v*v)
		}
	}
	c.variances = variances
	plain, gains := min(len(s.basis.Plain), cols), make([]float64, cols)
	var inFields float64
	for j := plain; j < cols; j++ {
		gains[j] = s.basis.Scales[j]
		inFields += gains[j] * gains[j] * variances[j]
	}
	floats.Scale(fieldGain*math.Sqrt(float64(cols-plain)/(inFields+1e-300)), gains)
	for j := range plain {
		gains[j] = plainGain / math.Sqrt(variances[j]+1e-30)
	}
	for j, gain := range gains {
		c.gain[j] = float32(gain)
	}
	c.unit = cmp.Or(unit, float32(outputUnit*norms/math.Sqrt(float64(data.Outputs.Cols))+1e-20))
	for i := range data.Shares {
		for j, gain := range c.gain {
			data.Inputs.Row(i)[j] *= gain
		}
	}
	multiply(data.Outputs.Data, 1/c.unit)
	return c
}

func multiply(values []float32, factor float32) {
	for i := range values {
		values[i] *= factor
	}
}

// toStandard returns the same function on standard data.
func (c scaling) toStandard(n network.Network) network.Network {
	n = list.Map(n, single.Matrix.Clone)
	for j, gain := range c.gain {
		single.Add(n[0].Row(len(c.gain)), c.mean[j], n[0].Row(j))
		multiply(n[0].Row(j), 1/gain)
	}
	multiply(n[len(n)-1].Data, 1/c.unit)
	return n
}

// fromStandard undoes that, in place, for a network and its skip.
func (c scaling) fromStandard(n network.Network, skip single.Matrix) (network.Network, single.Matrix) {
	last := n[len(n)-1]
	multiply(last.Data, c.unit)
	for j, gain := range c.gain {
		multiply(n[0].Row(j), gain)
		single.Add(n[0].Row(len(c.gain)), -c.mean[j], n[0].Row(j))
		multiply(skip.Row(j), gain*c.unit)
		single.Add(last.Row(last.Rows-1), -c.mean[j], skip.Row(j))
	}
	return n, skip
}
