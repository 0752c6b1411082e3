// Package mapfit fits mixtures of transport maps to weighted points. Each map is
// a frame (an affine layer), a triangular layer that follows the cloud's bends,
// and further layers for what remains.
package mapfit

import (
	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
)

// cloud is a weighted sample.
type cloud struct {
	points [][]float64
	// weights sum to 1.
	weights []float64
	// count is the number of independent draws that the sample is worth.
	count float64
	effort
}

func (c cloud) dim() int { return len(c.points[0]) }

// part returns the points with their weights multiplied by share, without those
// that no longer matter, and the mass that they had in c.
func (c cloud) part(share []float64) (part cloud, mass float64) {
	scaled := floats.MulTo(make([]float64, len(share)), c.weights, share)
	mass = floats.Sum(scaled)
	if !(mass > 0) {
		return cloud{}, 0
	}
	// Shares split a point between parts, so they count once and not squared.
	var squares float64
	negligible := 0.002 * mass / weights.PlainESS(scaled)
	for i, w := range scaled {
		if w > negligible {
			part.points, part.weights = append(part.points, c.points[i]), append(part.weights, w)
			squares += (w / mass) * (c.weights[i] / mass)
		}
	}
	floats.Scale(1/floats.Sum(part.weights), part.weights)
	part.count = c.count / weights.PlainESS(c.weights) / squares
	part.effort = c.effort
	return part, mass
}

// thinned returns about n points that stand for the cloud: heavy ones all, and
// light ones with a probability that follows their weight.
func (c cloud) thinned(n int) cloud {
	if len(c.points) <= n {
		return c
	}
	thin := cloud{effort: c.effort}
	due := 0.5
	for i, p := range weights.Inclusion(c.weights, n) {
		if due += p; due >= 1 {
			due--
			thin.points, thin.weights = append(thin.points, c.points[i]), append(thin.weights, c.weights[i]/p)
		}
	}
	floats.Scale(1/floats.Sum(thin.weights), thin.weights)
	thin.count = min(c.count, weights.PlainESS(thin.weights))
	return thin
}
