package modes

import (
	"iter"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"
)

// projections yields the draws' places along each axis, or an even choice of very many, and, if they are many enough
// that chance cannot be mistaken for shape, along the directions in which they look least normal.
func (g group) projections(weights []float64) iter.Seq[[]float64] {
	const drawsPerDimension, mostDim, mostAxes = 15, 128, 1500
	return func(yield func([]float64) bool) {
		var axes [][]float64
		dim := len(g.all[0].Place)
		for j := 0; j < dim; j += (dim + mostAxes - 1) / mostAxes {
			values := g.values(func(d Draw) float64 { return d.Place[j] })
			if !isContinuous(values) {
				continue
			}
			if !yield(values) {
				return
			}
			if dim <= mostDim {
				axes = append(axes, values)
			}
		}
		if len(axes) < 2 || 1/floats.Dot(weights, weights) < float64(drawsPerDimension*len(axes)) {
			return
		}
		white := whiten(axes, weights)
		for _, start := range starts(white, weights) {
			for _, power := range []int{2, 3} {
				if !yield(pursue(white, weights, start, power)) {
					return
				}
			}
		}
	}
}

// isContinuous is false of a whole-numbered parameter, whose gaps are no valleys.
func isContinuous(values []float64) bool {
	some := slices.Clone(values[:min(len(values), 200)])
	slices.Sort(some)
	return !math.IsNaN(floats.Sum(values)*0) && 10*len(slices.Compact(some)) > 9*len(some)
}

// whiten returns a row for each draw, with mean 0 and covariance I, by Gram–Schmidt. It leaves out an axis that the others fix.
func whiten(axes [][]float64, weights []float64) mat.Matrix {
	var kept [][]float64
	weighted := make([]float64, len(weights))
	for _, axis := range axes {
		mean, sd := stat.PopMeanStdDev(axis, weights)
		rest := slices.Clone(axis)
		floats.AddConst(-mean, rest)
		for _, earlier := range kept {
			floats.AddScaled(rest, -floats.Dot(floats.MulTo(weighted, weights, rest), earlier), earlier)
		}
		if left := stat.PopStdDev(rest, weights); left > 1e-7*sd || len(kept) == 0 {
			floats.Scale(1/left, rest)
			kept = append(kept, rest)
		}
	}
	return mat.DenseCopyOf(mat.NewDense(len(kept), len(weights), slices.Concat(kept...)).T())
}

// starts returns draws at even steps of their share in the variance, so that a small, far mode has some.
func starts(white mat.Matrix, weights []float64) (directions []*mat.VecDense) {
	const count = 12
	shares := make([]float64, len(weights))
	for i, w := range weights {
		row := mat.Row(nil, i, white)
		shares[i] = w * math.Pow(floats.Dot(row, row), 2)
	}
	total, reached := floats.Sum(shares), 0.0
	for i, share := range shares {
		if reached += count * share / total; float64(len(directions))+0.5 < reached {
			row := mat.Row(nil, i, white)
			directions = append(directions, mat.NewVecDense(len(row), row))
		}
	}
	return directions
}

// pursue returns the places along a direction of extreme skewness, for the power 2, or kurtosis, for 3.
// The first finds a small mode and the second modes of like size. It is the fixed-point iteration of Hyvärinen and Oja (1997).
func pursue(white mat.Matrix, weights []float64, start *mat.VecDense, power int) []float64 {
	const mostSteps, settled = 20, 1 - 1e-5
	direction, next := mat.VecDenseCopyOf(start), mat.VecDenseCopyOf(start)
	direction.ScaleVec(1/direction.Norm(2), direction)
	along, pull := mat.NewVecDense(len(weights), nil), mat.NewVecDense(len(weights), nil)
	for range mostSteps {
		along.MulVec(white, direction)
		for i, u := range along.RawVector().Data {
			if pull.SetVec(i, weights[i]*u*u); power == 3 {
				pull.SetVec(i, weights[i]*u*(u*u-3))
			}
		}
		next.MulVec(white.T(), pull)
		next.ScaleVec(1/next.Norm(2), next)
		if direction, next = next, direction; !(math.Abs(mat.Dot(direction, next)) < settled) {
			break
		}
	}
	return along.RawVector().Data
}
