package cases

import (
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/dist"
)

// transientFlow raises the head at one end of an aquifer from 0 to 1, and watches wells along
// it. The field is the rough log conductivity between neighbouring nodes.
func transientFlow() Field {
	const cells, wells, steps, stepsPerReading, timeStep = 300, 9, 24, 3, 0.008
	points := make([][]float64, cells)
	for i := range points {
		points[i] = []float64{(float64(i) + 0.5) / cells}
	}
	node := func(well int) int { return (well + 1) * cells / (wells + 1) }
	simulate := func(field []float64) (readings []float64, _ func([]float64) []float64) {
		links := exponentials(field)
		floats.Scale(timeStep*cells*cells, links)
		heads := [][]float64{append([]float64{1}, make([]float64, cells)...)}
		for step := range steps {
			heads = append(heads, implicitStep(links, heads[step]))
			for well := 0; well < wells && (step+1)%stepsPerReading == 0; well++ {
				readings = append(readings, heads[step+1][node(well)])
			}
		}
		return readings, func(byReadings []float64) []float64 {
			gradient, adjoint := make([]float64, cells), make([]float64, cells+1)
			for step := steps; step > 0; step-- {
				for well := 0; well < wells && step%stepsPerReading == 0; well++ {
					adjoint[node(well)] += byReadings[(step/stepsPerReading-1)*wells+well]
				}
				adjoint = implicitStep(links, adjoint)
				for i, link := range links {
					gradient[i] -= link * (adjoint[i+1] - adjoint[i]) * (heads[step][i+1] - heads[step][i])
				}
			}
			return gradient
		}
	}
	return Field{Name: "transient-flow", Matern: dist.Matern{Points: points, Length: 0.2, Smoothness: 0.5}, SD: 1, Noise: 0.01, Simulate: simulate}
}

// implicitStep is backward Euler by Thomas's algorithm. The two end nodes keep their values.
func implicitStep(links, before []float64) []float64 {
	after, upper := slices.Clone(before), make([]float64, len(links))
	for i := 1; i < len(links); i++ {
		pivot := 1 + links[i] + links[i-1]*(1-upper[i-1])
		upper[i], after[i] = links[i]/pivot, (after[i]+links[i-1]*after[i-1])/pivot
	}
	for i := len(links) - 1; i > 0; i-- {
		after[i] += upper[i] * after[i+1]
	}
	return after
}
