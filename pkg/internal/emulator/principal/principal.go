// Package principal finds the directions in which a prior varies most. In the
// prior's normal coordinates they are orthonormal, so coordinates along them are standard normal too.
package principal

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/field"
	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
)

const (
	// These bound the directions, and the numbers that hold them.
	mostDirections, mostNumbers = 3072, 1 << 25
	// A field's directions end with this scale, beside 1 for its first.
	leastScale = 1e-5
	// Directions are found so many at a time.
	band = 128
)

// Basis lists the independent parameters, and then the fields' directions by falling scale.
type Basis struct {
	// Scales are standard deviations, beside that of the first direction of the same field.
	Scales []float64
	// Plain holds the index of each independent parameter.
	Plain []int
	Parts []Part
}

// Part is a field's directions, and their places in the basis.
type Part struct {
	field.Block
	directions kernel.Matrix
	Places     []int
}

// Of returns a target's basis, which depends on the prior alone.
func Of(ctx context.Context, t target.Target) (*Basis, error) {
	b, blocks := &Basis{}, t.Blocks()
	b.Plain = list.First(list.Filter(order.Natural(t.Dim), func(k int) bool { return !field.Holds(blocks, k) }), mostDirections)
	b.Scales = slices.Repeat([]float64{1}, len(b.Plain))
	for _, block := range blocks {
		directions, scales, err := leading(ctx, block, max(1, min(block.Size(), mostDirections/len(blocks), mostNumbers/t.Dim)))
		if err != nil {
			return nil, err
		}
		b.Parts, b.Scales = append(b.Parts, Part{Block: block, directions: directions}), append(b.Scales, scales...)
	}
	falling := order.Falling(b.Scales)
	places := order.Rising(list.Map(falling, func(i int) float64 { return float64(i) }))[len(b.Plain):]
	for k := range b.Parts {
		b.Parts[k].Places, places = places[:b.Parts[k].directions.Rows], places[b.Parts[k].directions.Rows:]
	}
	b.Scales = list.Pick(b.Scales, falling)
	return b, nil
}

// leading is subspace iteration on LᵀL, with each band kept orthogonal to those before it.
func leading(ctx context.Context, l field.Factor, most int) (directions kernel.Matrix, scales []float64, err error) {
	rng, all := rand.New(rand.NewPCG(1, 1)), kernel.New(most, l.Size())
	for len(scales) < most && (len(scales) == 0 || scales[len(scales)-1] > leastScale*scales[0]) {
		found, rows := all.View(0, 0, len(scales), all.Cols), kernel.Normal(min(band, most-len(scales)), all.Cols, rng)
		for range 2 {
			if err := ctx.Err(); err != nil {
				return all, nil, err
			}
			kernel.InChunks(rows.Rows, band/4, func(from, to int) {
				x := make([]float64, all.Cols)
				for i := from; i < to; i++ {
					l.Apply(x, rows.Row(i))
					l.ApplyTransposed(rows.Row(i), x)
				}
				removeSpan(rows.View(from, 0, to-from, rows.Cols), found)
			})
			kernel.Orthonormal(rows)
		}
		removeSpan(rows, found)
		rows, variances := sorted(l, kernel.Orthonormal(rows))
		for i, row := range rows.AllRows() {
			if floats.Norm(row, 2) < 0.999 || !(variances[i] > 0) {
				most = len(scales)
				break
			}
			copy(all.Row(len(scales)), row)
			scales = append(scales, math.Sqrt(variances[i]))
		}
	}
	if len(scales) == 0 {
		return all, nil, errors.New("a field's covariance is not finite")
	}
	floats.Scale(1/scales[0], scales)
	return all.View(0, 0, len(scales), all.Cols), scales, nil
}

// sorted turns orthonormal rows to the principal axes within their span.
func sorted(l field.Factor, rows kernel.Matrix) (axes kernel.Matrix, variances []float64) {
	images := kernel.New(rows.Rows, rows.Cols)
	kernel.InChunks(rows.Rows, 1, func(i, _ int) { l.Apply(images.Row(i), rows.Row(i)) })
	variances, turn, ok := kernel.Eigen(kernel.Gram(images))
	if !ok {
		return rows, make([]float64, rows.Rows)
	}
	return kernel.Mul(turn, rows), variances
}

func removeSpan(rows, span kernel.Matrix) {
	if span.Rows > 0 {
		kernel.MulAdd(rows, -1, kernel.Mul(rows, span.T()), span)
	}
}

// Len is the number of directions.
func (b *Basis) Len() int { return len(b.Scales) }

// Project returns each point's coordinates along the directions.
func (b *Basis) Project(points [][]float64) kernel.Matrix {
	coordinates := kernel.New(len(points), b.Len())
	kernel.InChunks(len(points), 120, func(from, to int) {
		z := kernel.FromRows(points[from:to])
		for i, point := range points[from:to] {
			copy(coordinates.Row(from+i), list.Pick(point, b.Plain))
		}
		for _, part := range b.Parts {
			for i, along := range kernel.Mul(z.View(0, part.Offset, z.Rows, part.Size()), part.directions.T()).AllRows() {
				for k, place := range part.Places {
					coordinates.Set(from+i, place, along[k])
				}
			}
		}
	})
	return coordinates
}

// Move adds to each point its row of changes to the coordinates.
func (b *Basis) Move(points, changes kernel.Matrix) {
	kernel.InChunks(points.Rows, 120, func(from, to int) {
		rows := changes.View(from, 0, to-from, changes.Cols).AllRows()
		for i, change := range rows {
			for k, index := range b.Plain {
				points.Row(from + i)[index] += change[k]
			}
		}
		for _, part := range b.Parts {
			along := kernel.FromRows(list.Map(rows, func(change []float64) []float64 { return list.Pick(change, part.Places) }))
			kernel.MulAdd(points.View(from, part.Offset, to-from, part.Size()), 1, along, part.directions)
		}
	})
}
