package layer

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// affine is ξ ↦ shift + matrix·ξ.
type affine struct {
	shift            []float64
	matrix, inverted [][]float64
	logDet           float64
}

type affineRecord struct {
	Shift  []float64   `json:"shift"`
	Matrix [][]float64 `json:"matrix"`
}

// NewAffine returns the layer ξ ↦ shift + matrix·ξ. The matrix is given by
// rows, and must be invertible.
func NewAffine(shift []float64, matrix [][]float64) (Layer, error) {
	d := len(shift)
	if d == 0 || len(matrix) != d {
		return nil, fmt.Errorf("layer: an affine layer with %d shifts cannot have %d matrix rows", d, len(matrix))
	}
	for i, row := range matrix {
		if len(row) != d {
			return nil, fmt.Errorf("layer: row %d of an affine layer has %d entries, not %d", i+1, len(row), d)
		}
	}
	dense := mat.NewDense(d, d, slices.Concat(matrix...))
	if !allFinite(shift) || !allFinite(dense.RawMatrix().Data) {
		return nil, errors.New("layer: an affine layer must be finite")
	}
	logDet, _ := mat.LogDet(dense)
	var inverted mat.Dense
	// A large condition number alone is no fault: scales may differ by many orders.
	var condition mat.Condition
	if err := inverted.Inverse(dense); err != nil && (!errors.As(err, &condition) || math.IsInf(float64(condition), 1)) ||
		!allFinite(inverted.RawMatrix().Data) {
		return nil, errors.New("layer: an affine layer's matrix must be invertible")
	}
	return &affine{shift: slices.Clone(shift), matrix: rowsOf(dense), inverted: rowsOf(&inverted), logDet: logDet}, nil
}

func (a *affine) Dim() int { return len(a.shift) }

func (a *affine) forward(points [][]float64, logDet []float64) {
	xi := make([]float64, len(a.shift))
	for i, point := range points {
		copy(xi, point)
		for j, row := range a.matrix {
			point[j] = a.shift[j] + floats.Dot(row, xi)
		}
		logDet[i] += a.logDet
	}
}

func (a *affine) inverse(points [][]float64, logDet []float64) {
	centred := make([]float64, len(a.shift))
	for i, point := range points {
		floats.SubTo(centred, point, a.shift)
		for j, row := range a.inverted {
			point[j] = floats.Dot(row, centred)
		}
		logDet[i] -= a.logDet
	}
}

func (a *affine) record() record {
	return record{Affine: &affineRecord{Shift: a.shift, Matrix: a.matrix}}
}

func rowsOf(m *mat.Dense) [][]float64 {
	n, _ := m.Dims()
	rows := make([][]float64, n)
	for i := range rows {
		rows[i] = m.RawRowView(i)
	}
	return rows
}

func allFinite(values []float64) bool {
	return !slices.ContainsFunc(values, func(v float64) bool { return math.IsNaN(v) || math.IsInf(v, 0) })
}
