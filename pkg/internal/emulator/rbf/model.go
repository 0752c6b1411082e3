// Package rbf interpolates by radial basis functions: multiquadrics with a linear
// or quadratic trend, in a metric that is learned too.
package rbf

import (
	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
)

// Model is f(v) = Offset + (v - Mean)·Trend - Σⱼ Weightsⱼ·√(|u - Centresⱼ|² + Shape²),
// with u = (v - Mean)·Projection. If Bowl has rows, the first output gains
// (v - Mean)·Bowl·(v - Mean).
type Model struct {
	Mean       []float64     `json:"mean"`
	Projection kernel.Matrix `json:"projection"`
	Centres    kernel.Matrix `json:"centres"`
	Shape      float64       `json:"shape"`
	Weights    kernel.Matrix `json:"weights"`
	Trend      kernel.Matrix `json:"trend"`
	Offset     []float64     `json:"offset"`
	Bowl       kernel.Matrix `json:"bowl"`
	// Groups, if there are any, take the place of all the rest.
	Groups []Group `json:"groups,omitempty"`
}

// Group is a model of some of the outputs.
type Group struct {
	Columns []int `json:"columns"`
	Model   Model `json:"model"`
}

// Predict returns a row of outputs for each row of inputs.
func (m Model) Predict(inputs [][]float64) kernel.Matrix {
	if len(m.Groups) > 0 {
		count := 0
		for _, g := range m.Groups {
			count += len(g.Columns)
		}
		outputs := kernel.New(len(inputs), count)
		for _, g := range m.Groups {
			setColumns(outputs, g.Columns, g.Model.Predict(inputs))
		}
		return outputs
	}
	centred := kernel.FromRows(inputs).Centre(m.Mean)
	outputs := kernel.Mul(centred, m.Trend)
	kernel.MulAdd(outputs, -1, multiquadrics(kernel.Mul(centred, m.Projection), m.Centres, m.Shape), m.Weights)
	for i := range outputs.Rows {
		floats.Add(outputs.Row(i), m.Offset)
	}
	if m.Bowl.Rows > 0 {
		for i, bent := range kernel.Mul(centred, m.Bowl).AllRows() {
			outputs.Row(i)[0] += floats.Dot(bent, centred.Row(i))
		}
	}
	return outputs
}

// multiquadrics returns √(|aᵢ - bⱼ|² + shape²) for all pairs of rows.
func multiquadrics(a, b kernel.Matrix, shape float64) kernel.Matrix {
	// Two more columns let one product give |a|² - 2a·b + |b|² + shape².
	left, right := kernel.New(a.Rows, a.Cols+2), kernel.New(b.Rows, b.Cols+2)
	for i := range a.Rows {
		row := left.Row(i)
		floats.ScaleTo(row[2:], -2, a.Row(i))
		row[0], row[1] = floats.Dot(a.Row(i), a.Row(i))+shape*shape, 1
	}
	for j := range b.Rows {
		row := right.Row(j)
		copy(row[2:], b.Row(j))
		row[0], row[1] = 1, floats.Dot(b.Row(j), b.Row(j))
	}
	values := kernel.Mul(left, right.T())
	kernel.Sqrt(values.Data)
	return values
}
