package linear

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
)

// regression is a Gaussian process about the anchor. With κ the product of two distances from there, which is
// about 1 across the prior, its covariance is κ + bend·(κ² + κ³/10) + noise. The linear part is the Jacobian. The
// rest discounts far runs, so that those from the way to the fit still count for what they are worth.
type regression struct {
	*metric
	fields, plain kernel.Matrix
	// distrust is a further variance for each run, which is large for one beyond a jump.
	distrust []float64
	// outputs has the changes from the anchor, on each scale that might suit them.
	outputs []scaled
	tuning
}

// tuning holds the process's parameters, as powers of ten.
type tuning struct{ bend, noise, plainVariance float64 }

var (
	usualTuning   = tuning{bend: -1, noise: -8, plainVariance: -1.4}
	lowestTuning  = tuning{bend: -8, noise: -12.5, plainVariance: -3}
	highestTuning = tuning{bend: 2, noise: -0.5, plainVariance: 1}
)

// constantVariance, beside the noise's, lets the value at the anchor be noisy too.
const constantVariance = 4

func (r *regression) linearPart(t tuning) kernel.Matrix {
	variance := math.Pow(10, t.plainVariance)
	k := r.fields.Clone()
	floats.AddScaled(k.Data, variance, r.plain.Data)
	floats.Scale(1/r.trace(variance), k.Data)
	return k
}

// factor returns the inverse Cholesky factor of the runs' covariance.
func (r *regression) factor(t tuning) (kernel.Matrix, bool) {
	k, bend, noise := r.linearPart(t), math.Pow(10, t.bend), math.Pow(10, t.noise)
	for i, row := range k.AllRows() {
		own := row[i]
		for j, v := range row {
			row[j] = constantVariance*noise + v + bend*v*v*(1+v/10)
		}
		row[i] += noise + bend*own*own*own/10 + r.distrust[i]
	}
	return k, kernel.InvertCholesky(k)
}

// cost is twice the negative log marginal likelihood on the better scale, with each output's variance at its best.
func (r *regression) cost(t tuning) (cost float64, scale int) {
	root, ok := r.factor(t)
	if !ok {
		return math.Inf(1), 0
	}
	var logDet float64
	for i := range root.Rows {
		logDet -= 2 * math.Log(root.At(i, i))
	}
	costs := list.Map(r.outputs, func(s scaled) float64 {
		sum := -2 * s.logSlope
		for _, white := range kernel.Mul(s.sample.T(), root.T()).AllRows() {
			sum += float64(root.Rows)*math.Log(floats.Dot(white, white)+1e-300) + logDet
		}
		return sum
	})
	return floats.Min(costs), floats.MinIdx(costs)
}

// tune walks each parameter for as long as that pays, and returns the scale of the outputs.
func (r *regression) tune() (scale int) {
	type axis struct {
		of   func(*tuning) *float64
		step float64
	}
	bend, noise := axis{func(t *tuning) *float64 { return &t.bend }, 0.75}, axis{func(t *tuning) *float64 { return &t.noise }, 1.5}
	axes := []axis{noise, bend}
	if r.fieldTrace > 0 && r.plainTrace > 0 {
		axes = append(axes, axis{func(t *tuning) *float64 { return &t.plainVariance }, 0.8})
	}
	least, scale := r.cost(r.tuning)
	for _, a := range append(axes, noise) {
		start := r.tuning
		for _, step := range []float64{a.step, -a.step} {
			for next := r.tuning; ; {
				if *a.of(&next) += step; *a.of(&next) < *a.of(&lowestTuning) || *a.of(&next) > *a.of(&highestTuning) {
					break
				}
				cost, its := r.cost(next)
				if !(cost < least-2) && !math.IsInf(least, 1) {
					break
				}
				least, scale, r.tuning = cost, its, next
			}
			if r.tuning != start {
				break
			}
		}
	}
	return scale
}

// distrustOutliers raises the variance of runs that the others predict far worse than is usual, and says whether there were any.
func (r *regression) distrustOutliers(sample kernel.Matrix) bool {
	const surprise = 30
	root, ok := r.factor(r.tuning)
	if !ok {
		return false
	}
	white := kernel.Mul(sample.T(), root.T())
	for _, row := range white.AllRows() {
		floats.Scale(math.Sqrt(float64(len(row))/(floats.Dot(row, row)+1e-300)), row)
	}
	coefficients, columns := kernel.Mul(root.T(), white.T()), root.T().Clone()
	precisions := list.Map(columns.AllRows(), func(column []float64) float64 { return floats.Dot(column, column) })
	squares := list.Map(order.Natural(root.Rows), func(i int) float64 {
		return floats.Dot(coefficients.Row(i), coefficients.Row(i)) / precisions[i] / float64(sample.Cols)
	})
	usual, isFound := slices.Sorted(slices.Values(squares))[len(squares)/2], false
	for i, square := range squares {
		if square > surprise*usual && usual > 0 {
			r.distrust[i], isFound = r.distrust[i]+square/usual/precisions[i], true
		}
	}
	return isFound
}

// solve returns the chosen scale, and each run's coefficient for each output on it.
func (r *regression) solve() (s scaled, coefficients kernel.Matrix, ok bool) {
	r.tuning, r.distrust = usualTuning, make([]float64, r.fields.Rows)
	if s = r.outputs[r.tune()]; r.distrustOutliers(s.sample) {
		s = r.outputs[r.tune()]
	}
	root, ok := r.factor(r.tuning)
	if !ok {
		return s, kernel.Matrix{}, false
	}
	return s, kernel.Mul(root.T(), kernel.Mul(root, s.changes)), true
}

// probeSize is the step, in prior sds, at which the bend and the noise spoil a probe about equally.
func (t tuning) probeSize() float64 {
	const least = 0.1
	return min(1, max(least, 2*math.Pow(10, (t.noise-t.bend)/4)))
}
