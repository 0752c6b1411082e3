package scenario

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/knothe-maps/knothe/internal/problem"
)

// complete draws the parameters that are NaN in x from their priors, given the others, until the constraints hold or seem out of reach.
func complete(x []float64, prior *problem.Parameters, rng *rand.Rand) {
	const mostTries, mostNumbers = 10_000, 100_000
	if !slices.ContainsFunc(x, math.IsNaN) {
		return
	}
	given := slices.Clone(x)
	for range max(100, min(mostTries, mostNumbers/len(x))) {
		if drawGiven(x, given, prior, rng); prior.Satisfies(x) {
			return
		}
	}
}

// drawGiven sets x to the given values, and to a draw where those are NaN.
//
// The prior is a triangular map of normals. A missing parameter keeps a random normal, and a given one takes
// the normal that reproduces it. That may depend on a missing one in turn, so each pass settles one more level.
func drawGiven(x, given []float64, prior *problem.Parameters, rng *rand.Rand) {
	const mostLevels, farthest = 12, 38
	z, reproducing, before := make([]float64, len(x)), make([]float64, len(x)), make([]float64, len(x))
	for j := range z {
		z[j] = rng.NormFloat64()
	}
	for level := range mostLevels {
		prior.FromNormal(x, z)
		for j, value := range given {
			if !math.IsNaN(value) {
				x[j] = value
			}
		}
		if level > 0 && slices.Equal(x, before) {
			return
		}
		copy(before, x)
		prior.ToNormal(reproducing, x)
		for j, value := range given {
			if !math.IsNaN(value) && !math.IsNaN(reproducing[j]) {
				z[j] = min(max(reproducing[j], -farthest), farthest)
			}
		}
	}
}
