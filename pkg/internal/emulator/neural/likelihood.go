package neural

import (
	"math"
	"slices"

	"github.com/knothe-maps/knothe/pkg/internal/emulator/codec"
	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
)

// observer is the observation model as a function of codes, at the parameters of the best point.
type observer struct {
	codec.Codec
	target.Target
	best history.Point
}

func (o observer) at(codes kernel.Matrix) []float64 {
	return o.Decode(codes, func(_ int, predictions []float64) float64 { return o.LogLikelihood(o.best.X, predictions) })
}

// with has one parameter at another normal coordinate, and all others as they were.
func (o observer) with(index int, z float64) observer {
	x := slices.Clone(o.best.X)
	x[index], o.best.X = o.ParameterAt(o.best.Z, index, z), x
	return o
}

// tabulate probes the log-likelihood along each code, which gives it a gradient and lets
// it travel to workers. Where it is not a sum of such terms, the weights make up the difference.
func (o observer) tabulate() tables {
	t := newTables(o.Len())
	kernel.InChunks(o.Len(), 4, func(from, to int) {
		probes := kernel.New(2*knotCount, o.Len())
		for j := from; j < to; j++ {
			clear(probes.Data)
			for m, knot := range knots {
				probes.Set(2*m, j, float64(knot)-0.1)
				probes.Set(2*m+1, j, float64(knot)+0.1)
			}
			values, slopes := o.at(probes), make([]float64, knotCount)
			for m := range slopes {
				slopes[m] = (values[2*m+1] - values[2*m]) / 0.2
			}
			t.set(j, tamed(slopes))
		}
	})
	return t
}

// tamed makes a wall of what is impossible, and bounds the curvature so that chains can leave it.
func tamed(slopes []float64) []float64 {
	const steepest = 30
	if math.IsNaN(slopes[middleKnot] * 0) {
		slopes[middleKnot] = 0
	}
	for _, side := range []int{-1, 1} {
		for m := middleKnot + side; m >= 0 && m < knotCount; m += side {
			before, width := slopes[m-side], float64(knots[m]-knots[m-side])
			if change := (slopes[m] - before) / width; !(change > -steepest) || math.IsInf(change, 1) {
				slopes[m] = before - steepest*width
			}
		}
	}
	return slopes
}

// separated returns a codec in whose codes the log-likelihood is about a sum of
// terms. It turns to the axes of the curvature if the errors are correlated.
func (o observer) separated() codec.Codec {
	const step = 0.5
	n := o.Len()
	mixed := func(a, b []float64) float64 {
		corners := kernel.New(4, n)
		for j := range n {
			for k, signs := range [4][2]float64{{1, 1}, {-1, -1}, {1, -1}, {-1, 1}} {
				corners.Set(k, j, step*(signs[0]*a[j]+signs[1]*b[j]))
			}
		}
		v := o.at(corners)
		return (v[0] + v[1] - v[2] - v[3]) / (4 * step * step)
	}
	even, odd := make([]float64, n), make([]float64, n)
	for j := range n {
		even[j], odd[j] = float64(1-j%2)/math.Sqrt(float64(n)), float64(j%2)/math.Sqrt(float64(n))
	}
	if !(math.Abs(mixed(even, odd)) > 0.01*math.Abs(mixed(even, even))) {
		return o.Codec
	}
	curvature, axes := kernel.New(n, n), kernel.Identity(n)
	kernel.InChunks(n, 1, func(i, _ int) {
		for j := range i + 1 {
			v := -mixed(axes.Row(i), axes.Row(j))
			curvature.Set(i, j, v)
			curvature.Set(j, i, v)
		}
	})
	if _, rotation, ok := kernel.Eigen(curvature); ok {
		return o.Rotated(rotation)
	}
	return o.Codec
}
