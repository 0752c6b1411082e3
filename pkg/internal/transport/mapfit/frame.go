package mapfit

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/layer"
)

// frame is an ordered orthonormal basis, one vector a row. A triangular layer
// can make later coordinates follow earlier ones but not the reverse, so the
// choice of frame decides which bends it can follow.
type frame kernel.Matrix

// frameHint, if it has rows, is a further frame to try, or the only one.
type frameHint struct {
	frame
	binding bool
}

// inheritedFrame reads the frame off the affine layer of a mixture's heaviest map.
func inheritedFrame(m *layer.Mixture, otherwise frameHint) frameHint {
	heaviest := slices.MaxFunc(m.Components(), func(a, b layer.Component) int { return cmp.Compare(a.Weight, b.Weight) })
	layers, dim := heaviest.Map.Layers(), m.Dim()
	if len(layers) == 0 {
		return otherwise
	}
	// Long vectors keep the shift's rounding out of the narrowest axes.
	probes := kernel.Identity(dim)
	floats.Scale(1e12, probes.Data)
	axes, _ := proposal.Transport(proposal.MapOf(dim, layers[0]).Pushforward, append(probes.AllRows(), make([]float64, dim)))
	for _, axis := range axes[:dim] {
		floats.Sub(axis, axes[dim])
		floats.Scale(1/floats.Norm(axis, 2), axis)
	}
	return frameHint{frame: frame(kernel.FromRows(axes[:dim])), binding: true}
}

func permutation(axes []int) frame {
	basis := kernel.New(len(axes), len(axes))
	for k, j := range axes {
		basis.Set(k, j, 1)
	}
	return frame(basis)
}

// standardize returns the points' coordinates in the frame, one a row, with
// mean 0 and variance 1, and the scale of each.
func (f frame) standardize(c cloud, mean []float64) (columns kernel.Matrix, scales []float64) {
	columns = kernel.Mul(kernel.Matrix(f), kernel.FromRows(c.points).Centre(mean).T())
	scales = make([]float64, columns.Rows)
	for k := range scales {
		variance := 1e-28
		for i, v := range columns.Row(k) {
			variance += c.weights[i] * v * v
		}
		scales[k] = math.Sqrt(variance)
		floats.Scale(1/scales[k], columns.Row(k))
	}
	return columns, scales
}

// candidateFrames returns the frames worth a try: the principal axes, widest
// first; the parameters' own order; and their order by dependence.
func candidateFrames(c cloud) []frame {
	mean, covariance := weights.Moments(c.points, c.weights)
	frames := []frame{permutation(order.Natural(c.dim()))}
	if c.dim() == 1 {
		return frames
	}
	if c.dim() > 20 {
		frames = nil
	}
	if _, axes, ok := kernel.Eigen(covariance); ok && c.count > 3*float64(c.dim()) {
		frames = append(frames, frame(axes))
	}
	if c.dim() > 20 {
		variances := make([]float64, c.dim())
		for j := range variances {
			variances[j] = covariance.At(j, j)
		}
		return append(frames, permutation(order.Falling(variances)))
	}
	axes := order.Natural(c.dim())
	if c.dim() > 2 {
		axes = order.Rising(nonlinearGains(c, mean))
	}
	if slices.IsSorted(axes) {
		slices.Reverse(axes)
	}
	return append(frames, permutation(axes))
}

// nonlinearGains says how much better than a linear model a quadratic one with a
// varying scale explains each coordinate from all the others.
func nonlinearGains(c cloud, mean []float64) []float64 {
	last := c.dim() - 1
	columns, _ := permutation(order.Natural(c.dim())).standardize(c, mean)
	fitter := conditionalFitter{columns: columns, weights: c.weights, count: c.count, richness: richness{products: 50, power: 2}}
	defer fitter.release()
	gains := make([]float64, c.dim())
	for k := range gains {
		swapRows(columns, k, last)
		y := columns.Row(last)
		linear := newDesign(dictionary(last, 0, 0, 1), columns, c.weights, c.count, fitter.buffer(0)).regress(y, true)
		var variance float64
		for i, w := range c.weights {
			variance += w * (y[i] - linear.fitted[i]) * (y[i] - linear.fitted[i])
		}
		gains[k] = fitter.fit(last).score + 0.5*math.Log(variance) + linear.cost/c.count
		swapRows(columns, k, last)
	}
	return gains
}

func swapRows(m kernel.Matrix, a, b int) {
	for j, first, second := 0, m.Row(a), m.Row(b); j < m.Cols; j++ {
		first[j], second[j] = second[j], first[j]
	}
}
