// Package mdn models one variable given others by mixture density networks
// (Bishop, 1994): Gaussian mixtures whose weights, means and scales are the
// outputs of a small neural network.
package mdn

import (
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
)

const (
	// Inputs are near standard normal. A network sees them cut off here, so
	// that it cannot run wild far from its training data.
	inputLimit = 8.0
	// A component's log-scale and logit are cut off at these limits.
	logScaleLimit = 12.0
	logitLimit    = 30.0
	// widestScale bounds a component in the units of y, which is near standard
	// normal too. Away from its data a network may ask for any width.
	widestScale = 3.0
	// fallbackScale is the standard deviation of the fallback component.
	fallbackScale = 2.0

	maxWidth = 1024
	maxDepth = 8
)

// Expert is the density of y = Intercept + Slopes·x + Scale·r given x. The
// residual r is standard normal if there is no network, and otherwise follows
// the network's mixture.
type Expert struct {
	Intercept float64   `json:"intercept"`
	Slopes    []float64 `json:"slopes"`
	Scale     float64   `json:"scale"`
	// Network holds a matrix for each of its layers, by rows: one for each
	// input, and then the biases. The outputs are each component's logit, mean and log-scale.
	Network [][][]float32 `json:"network,omitempty"`
	// Fallback is the weight of a wide component, which bounds the surprise of an outlier.
	Fallback float64 `json:"fallback,omitempty"`
}

// Check reports whether the expert is well formed for that many inputs.
func (e *Expert) Check(inputs int) error {
	if len(e.Slopes) != inputs {
		return errors.New("its slopes do not match its inputs")
	}
	if size := math.Abs(e.Intercept) + floats.Norm(e.Slopes, 1) + e.Scale + 1/e.Scale; !(e.Scale > 0 && size < 1e100) {
		return errors.New("its scale must be positive, and its coefficients finite")
	}
	if !(e.Fallback >= 0 && e.Fallback < 1) || len(e.Network) > maxDepth {
		return errors.New("its fallback weight or its depth is out of range")
	}
	for _, matrix := range e.Network {
		if len(matrix) != inputs+1 {
			return errors.New("its network's layers do not fit together")
		}
		inputs = len(matrix[0])
		if inputs == 0 || inputs > maxWidth || slices.ContainsFunc(matrix, func(row []float32) bool { return len(row) != inputs }) {
			return errors.New("its network has a ragged, empty or oversized layer")
		}
	}
	if len(e.Network) > 0 && inputs%3 != 0 {
		return errors.New("its network must have three outputs for each component")
	}
	return nil
}

func (e *Expert) mean(x []float64) float64 {
	return e.Intercept + floats.Dot(e.Slopes, x[:len(e.Slopes)])
}

// Gaussian returns, for each coordinate of the points, its linear regression on
// those before it. Together they make the points' Gaussian, widened for the
// uncertainty of its coefficients.
func Gaussian(points [][]float64) ([]Expert, error) {
	centred := kernel.FromRows(points)
	n, means := float64(centred.Rows), make([]float64, centred.Cols)
	for _, point := range points {
		floats.AddScaled(means, 1/n, point)
	}
	for i := range points {
		floats.Sub(centred.Row(i), means)
	}
	whitening := kernel.Gram(centred.T())
	for j := range means {
		// The ridge is what lets a coordinate be constant, or a sum of others.
		whitening.Set(j, j, whitening.At(j, j)*(1+1e-11)+1e-11*n)
	}
	if !kernel.InvertCholesky(whitening) {
		return nil, errors.New("the points have no covariance")
	}
	experts := make([]Expert, len(means))
	for j := range experts {
		row, fitted := whitening.Row(j), float64(j+1)
		slopes := floats.ScaleTo(make([]float64, j), -1/row[j], row[:j])
		experts[j] = Expert{
			Intercept: means[j] - floats.Dot(slopes, means[:j]),
			Slopes:    slopes,
			Scale:     math.Sqrt((1+fitted/n)/max(1, n-fitted)) / row[j],
		}
	}
	return experts, nil
}
