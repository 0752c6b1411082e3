package rbf

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
	"github.com/knothe-maps/knothe/pkg/internal/optimise/lbfgs"
)

// slopes are the derivatives of a solution's loss.
type slopes struct {
	centres             kernel.Matrix
	logShape, logNugget float64
}

// slopes follows from the residuals rᵢ = wᵢ/Pᵢᵢ, where P is the system's inverse and w = P·y.
// A change dK of the system gives dw = -P·dK·w and dP = -P·dK·P.
func (s solution) slopes(focus []float64) slopes {
	n, inverse := s.centres.Rows, kernel.Gram(s.root.T())
	byWeights, scaled := s.residuals.Clone(), inverse.Clone()
	for i := range n {
		size, diagonal := floats.Norm(s.residuals.Row(i), 2)+1e-150, inverse.At(i, i)
		floats.Scale(focus[i]/(2*size*math.Sqrt(size)*diagonal), byWeights.Row(i))
		floats.Scale(math.Sqrt(focus[i]*math.Sqrt(size)/(2*diagonal)), scaled.Row(i))
	}
	bySystem, back := kernel.Gram(scaled.T()), kernel.Mul(inverse, byWeights)
	kernel.MulAdd(bySystem, -0.5, back, s.weights.T())
	kernel.MulAdd(bySystem, -0.5, s.weights, back.T())

	var d slopes
	for i := range n {
		d.logNugget += s.nugget * bySystem.At(i, i)
	}
	floats.Div(bySystem.Data, multiquadrics(s.centres, s.centres, s.shape).Data)
	d.centres, d.logShape = kernel.Mul(bySystem, s.centres), -s.shape*s.shape*floats.Sum(bySystem.Data)
	for i := range n {
		floats.AddScaled(d.centres.Row(i), -floats.Sum(bySystem.Row(i)), s.centres.Row(i))
	}
	floats.Scale(2, d.centres.Data)
	return d
}

// stretch descends on the shape, the nugget and the metric. It only scales the inputs, unless
// a metric with other directions is clearly ahead.
func (s *search) stretch() {
	// The scales give the first step a useful length.
	const lossScale, nuggetScale = 20, 4
	const steps, closeBehind, residualsPerSetting = 8, 1.1, 5
	start, change := s.best.settings, anyChange
	if s.onAxes.loss < closeBehind*s.best.loss {
		start, change = s.onAxes.settings, scaling
	}
	// Too many settings would be fitted to the leave-one-out errors themselves.
	mostSettings := int(floats.Sum(s.focus[:s.white.Rows])) * s.outputs.Cols / residualsPerSetting
	if change.size(s.white.Cols) > mostSettings {
		change = scaling
	}
	if s.white.Cols > mostSettings {
		return
	}
	calls, before := 0, kernel.Mul(s.white, start.metric)
	m := lbfgs.New(func(x, gradient []float64) float64 {
		if calls++; calls > steps*3/2 {
			return math.Inf(1)
		}
		t := start
		t.shape, t.nugget, t.metric = start.shape*math.Exp(x[0]), min(mostNugget, max(leastNugget, start.nugget*math.Exp(nuggetScale*x[1]))), change.apply(start.metric, x[2:])
		fit := solve(s.white, s.outputs, s.focus, t)
		if !(fit.loss > 0) || math.IsInf(fit.loss, 1) {
			return math.Inf(1)
		}
		if fit.loss < s.best.loss {
			s.best = fit
		}
		d := fit.slopes(s.focus)
		gradient[0], gradient[1] = d.logShape, nuggetScale*d.logNugget
		copy(gradient[2:], change.slopes(kernel.Mul(before.T(), d.centres), x[2:]))
		floats.Scale(lossScale/fit.loss, gradient)
		return lossScale * math.Log(fit.loss)
	}, make([]float64, 2+change.size(s.white.Cols)), steps)
	for step := 0; step < steps && !math.IsInf(m.Value, 1) && m.Step(); {
		step++
	}
}

// metricChange is a family of matrices by which to multiply a metric. Zeros give the identity.
type metricChange struct {
	size  func(dim int) int
	apply func(metric kernel.Matrix, x []float64) kernel.Matrix
	// slopes turns derivatives by the matrix into those by x.
	slopes func(byMatrix kernel.Matrix, x []float64) []float64
}

var (
	scaling = metricChange{
		size: func(dim int) int { return dim },
		apply: func(metric kernel.Matrix, x []float64) kernel.Matrix {
			return scaledColumns(metric, list.Map(x, math.Exp))
		},
		slopes: func(byMatrix kernel.Matrix, x []float64) []float64 {
			return list.Map(order.Natural(len(x)), func(k int) float64 { return byMatrix.At(k, k) * math.Exp(x[k]) })
		},
	}
	anyChange = metricChange{
		size: func(dim int) int { return dim * dim },
		apply: func(metric kernel.Matrix, x []float64) kernel.Matrix {
			changed := metric.Clone()
			kernel.MulAdd(changed, 1, metric, kernel.Wrap(metric.Cols, metric.Cols, x))
			return changed
		},
		slopes: func(byMatrix kernel.Matrix, _ []float64) []float64 { return byMatrix.Data },
	}
)

func scaledColumns(m kernel.Matrix, factors []float64) kernel.Matrix {
	m = m.Clone()
	for _, row := range m.AllRows() {
		floats.Mul(row, factors)
	}
	return m
}
