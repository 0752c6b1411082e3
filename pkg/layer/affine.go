package layer

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
)

// affine is ξ ↦ shift + matrix·ξ.
type affine struct {
	shift            []float64
	matrix, inverted kernel.Matrix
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
	return &affine{shift: slices.Clone(shift), matrix: kernel.FromRows(matrix), inverted: kernel.FromRows(rowsOf(&inverted)), logDet: logDet}, nil
}

func (a *affine) Dim() int { return len(a.shift) }

func (a *affine) forward(points [][]float64, logDet []float64) {
	multiply(points, make([]float64, a.Dim()), a.matrix, a.shift)
	floats.AddConst(a.logDet, logDet)
}

func (a *affine) inverse(points [][]float64, logDet []float64) {
	multiply(points, a.shift, a.inverted, make([]float64, a.Dim()))
	floats.AddConst(-a.logDet, logDet)
}

// multiply replaces each point x by to + matrix·(x - from).
func multiply(points [][]float64, from []float64, matrix kernel.Matrix, to []float64) {
	d, size := len(from), min(chunk, len(points))
	centred, product := kernel.New(size, d), kernel.New(size, d)
	for part := range slices.Chunk(points, chunk) {
		for i, point := range part {
			floats.SubTo(centred.Row(i), point, from)
		}
		clear(product.Data)
		kernel.MulAdd(product.View(0, 0, len(part), d), 1, centred.View(0, 0, len(part), d), matrix.T())
		for i, point := range part {
			floats.AddTo(point, to, product.Row(i))
		}
	}
}

func (a *affine) record() record {
	return record{Affine: &affineRecord{Shift: a.shift, Matrix: a.matrix.AllRows()}}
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
