package weights

import (
	"math"
	"slices"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
)

// Moments returns the mean and covariance of points whose weights sum to 1.
func Moments(points [][]float64, w []float64) (mean []float64, covariance kernel.Matrix) {
	mean = make([]float64, len(points[0]))
	for i, point := range points {
		for j, v := range point {
			mean[j] += w[i] * v
		}
	}
	centred := kernel.New(len(mean), len(points))
	for i, point := range points {
		root := math.Sqrt(w[i])
		for j, v := range point {
			centred.Data[j*len(points)+i] = root * (v - mean[j])
		}
	}
	return mean, kernel.Gram(centred)
}

// Whitening gives points mean 0 and covariance I, as u = Forward·(v - Mean).
// Backward is Forward's inverse.
type Whitening struct {
	Mean              []float64
	Forward, Backward kernel.Matrix
}

// Whiten returns the whitening of points whose weights sum to 1, or are nil if
// equal. If their covariance is singular it reports false, and only centres them.
func Whiten(points [][]float64, w []float64) (Whitening, bool) {
	if w == nil {
		w = slices.Repeat([]float64{1 / float64(len(points))}, len(points))
	}
	mean, covariance := Moments(points, w)
	for j := range mean {
		covariance.Set(j, j, covariance.At(j, j)*(1+1e-12)+1e-300)
	}
	forward := covariance.Clone()
	if !kernel.InvertCholesky(forward) || covariance.At(0, 0) <= 1e-300 {
		return Whitening{Mean: mean, Forward: kernel.Identity(len(mean)), Backward: kernel.Identity(len(mean))}, false
	}
	return Whitening{Mean: mean, Forward: forward, Backward: kernel.Mul(covariance, forward.T())}, true
}

// Apply returns the points in white coordinates.
func (w Whitening) Apply(points [][]float64) [][]float64 {
	if len(points) == 0 {
		return nil
	}
	return kernel.Mul(kernel.FromRows(points).Centre(w.Mean), w.Forward.T()).AllRows()
}
