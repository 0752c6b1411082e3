package rbf

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
)

// settings are the choices that leave-one-out errors decide.
type settings struct {
	// metric maps whitened inputs to coordinates in which the mean squared norm is 1.
	metric kernel.Matrix
	shape  float64
	// nugget is the variance left to noise, against the multiquadric's 1.
	nugget float64
	// bowlVariance, if positive, is that of a quadratic trend in a single output.
	bowlVariance float64
}

// solution is an interpolant of whitened inputs.
type solution struct {
	settings
	centres, weights, trend, bowl kernel.Matrix
	offset                        []float64
	// root is the inverse of the system's Cholesky factor.
	root kernel.Matrix
	// residuals are the errors at each point of the interpolant made without it.
	residuals kernel.Matrix
	// loss is +Inf if the equations could not be solved.
	loss float64
}

// trendVariance is large enough to leave the trend all but free.
const trendVariance = 10

// solve interpolates with the kernel c + trendVariance·(w·w') + bowlVariance·(w·w')²
// - √(r² + shape²), where the constant c makes it positive definite. Rippa's formula gives the
// residuals: a point's weight over its diagonal element of the inverse.
func solve(white, outputs kernel.Matrix, focus []float64, s settings) solution {
	n := white.Rows
	fit := solution{settings: s, centres: kernel.Mul(white, s.metric), loss: math.Inf(1)}
	system := multiquadrics(fit.centres, fit.centres, s.shape)
	constant, slope := 4*floats.Max(system.Data), trendVariance/float64(white.Cols)
	for i, v := range system.Data {
		system.Data[i] = constant - v
	}
	kernel.MulAdd(system, slope, white, white.T())
	bend := s.bowlVariance / float64(white.Cols*white.Cols)
	if bend > 0 {
		for i, product := range kernel.Gram(white).Data {
			system.Data[i] += bend * product * product
		}
	}
	for i := range n {
		system.Set(i, i, system.At(i, i)+s.nugget)
	}
	if !kernel.InvertCholesky(system) {
		return fit
	}
	fit.root, fit.weights = system, kernel.Mul(system.T(), kernel.Mul(system, outputs))
	fit.trend = kernel.Mul(white.T(), fit.weights)
	floats.Scale(slope, fit.trend.Data)
	if bend > 0 {
		weighted := white.Clone()
		for i := range n {
			floats.Scale(bend*fit.weights.At(i, 0), weighted.Row(i))
		}
		fit.bowl = kernel.Mul(white.T(), weighted)
	}
	fit.offset = fit.weights.ColumnMeans()
	floats.Scale(constant*float64(n), fit.offset)

	diagonal := make([]float64, n)
	for i := range n {
		for j, v := range system.Row(i)[:i+1] {
			diagonal[j] += v * v
		}
	}
	fit.residuals, fit.loss = fit.weights.Clone(), 0
	for i := range n {
		floats.Scale(1/diagonal[i], fit.residuals.Row(i))
		// The root keeps a few points beside a jump from deciding alone.
		fit.loss += focus[i] * math.Sqrt(floats.Norm(fit.residuals.Row(i), 2))
	}
	if math.IsNaN(fit.loss) {
		fit.loss = math.Inf(1)
	}
	return fit
}

// curvature returns the covariance over some centres of the outputs' gradients
// in whitened inputs. It is large along the directions in which the outputs
// bend, which are those that the metric should resolve.
func (s solution) curvature(focus []float64) kernel.Matrix {
	const mostPoints, meanShare = 160, 0.02
	var chosen [][]float64
	for i, step := 0, 1+s.centres.Rows/mostPoints; i < s.centres.Rows; i += step {
		if focus[i] > 0.5 || len(chosen) < 8 {
			chosen = append(chosen, s.centres.Row(i))
		}
	}
	at := kernel.FromRows(chosen)
	reciprocals := multiquadrics(at, s.centres, s.shape)
	for i, v := range reciprocals.Data {
		reciprocals.Data[i] = 1 / v
	}
	sums := kernel.Mul(reciprocals, s.weights)
	dim := s.metric.Rows
	total, weighted := kernel.New(dim, dim), s.centres.Clone()
	for k := range s.weights.Cols {
		for j := range weighted.Rows {
			floats.ScaleTo(weighted.Row(j), s.weights.At(j, k), s.centres.Row(j))
		}
		inMetric := kernel.Mul(reciprocals, weighted)
		for i := range at.Rows {
			floats.AddScaled(inMetric.Row(i), -sums.At(i, k), at.Row(i))
		}
		gradients := kernel.Mul(inMetric, s.metric.T())
		mean := gradients.ColumnMeans()
		gradients.Centre(mean)
		kernel.MulAdd(total, 1/float64(at.Rows), gradients.T(), gradients)
		// With few points in many dimensions, the slope is the best hint at where bends are.
		for j := range mean {
			mean[j] += s.trend.At(j, k)
		}
		kernel.MulAdd(total, meanShare, kernel.Wrap(dim, 1, mean), kernel.Wrap(1, dim, mean))
	}
	return total
}

// metricOf returns the metric in which squared distances follow curvature^power.
func metricOf(curvature kernel.Matrix, power float64) (kernel.Matrix, bool) {
	values, vectors, ok := kernel.Eigen(curvature)
	if !ok || !(values[0] > 0) {
		return kernel.Matrix{}, false
	}
	for k, largest := 0, values[0]; k < len(values); k++ {
		values[k] = math.Pow(max(values[k]/largest, 0)+1e-5, power)
	}
	for k, v := range values {
		floats.Scale(math.Sqrt(v/floats.Sum(values)), vectors.Row(k))
	}
	return vectors.T().Clone(), true
}
