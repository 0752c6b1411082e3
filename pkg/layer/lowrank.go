package layer

import (
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
)

// lowRank is ξ ↦ ξ + Uᵀ(shift + (scale - 1)·Uξ), where U has orthonormal rows.
type lowRank struct {
	Directions kernel.Matrix `json:"directions"`
	Shift      []float64     `json:"shift"`
	Scale      []float64     `json:"scale"`
}

// NewLowRank returns the lazy affine layer that shifts and scales along some
// orthonormal directions, and leaves all others alone.
func NewLowRank(directions [][]float64, shift, scale []float64) (Layer, error) {
	if slices.ContainsFunc(directions, func(u []float64) bool { return len(u) != len(directions[0]) }) {
		return nil, errors.New("layer: the directions of a low-rank layer differ in length")
	}
	l := &lowRank{Directions: kernel.FromRows(directions), Shift: slices.Clone(shift), Scale: slices.Clone(scale)}
	return l, l.check()
}

func (l *lowRank) check() error {
	rank := l.Directions.Rows
	if rank == 0 || rank > l.Dim() || len(l.Shift) != rank || len(l.Scale) != rank || !allFinite(l.Shift) || !allFinite(l.Scale) || !(slices.Min(l.Scale) > 0) {
		return errors.New("layer: a low-rank layer needs a finite shift and a positive scale for each direction")
	}
	if !floats.EqualApprox(kernel.Gram(l.Directions).Data, kernel.Identity(rank).Data, 1e-8) {
		return errors.New("layer: the directions of a low-rank layer must be orthonormal")
	}
	return nil
}

func (l *lowRank) Dim() int { return l.Directions.Cols }

func (l *lowRank) forward(points [][]float64, logDet []float64) {
	l.move(points, logDet, 1, func(k int, v float64) float64 { return l.Shift[k] + l.Scale[k]*v })
}

func (l *lowRank) inverse(points [][]float64, logDet []float64) {
	l.move(points, logDet, -1, func(k int, v float64) float64 { return (v - l.Shift[k]) / l.Scale[k] })
}

func (l *lowRank) move(points [][]float64, logDet []float64, sign float64, along func(k int, v float64) float64) {
	for part := range slices.Chunk(points, chunk) {
		moved := kernel.FromRows(part)
		change := kernel.Mul(moved, l.Directions.T())
		for i, v := range change.Data {
			change.Data[i] = along(i%change.Cols, v) - v
		}
		kernel.MulAdd(moved, 1, change, l.Directions)
		for i, point := range part {
			copy(point, moved.Row(i))
		}
	}
	for _, scale := range l.Scale {
		floats.AddConst(sign*math.Log(scale), logDet)
	}
}

func (l *lowRank) record() record { return record{LowRank: l} }
