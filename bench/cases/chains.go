package cases

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/knothe-maps/knothe/pkg/infer"
)

// LogPosterior is the unnormalised log-density at a point in the prior's normal coordinates.
func LogPosterior(problem infer.Problem, z []float64) float64 {
	x := make([]float64, len(z))
	problem.Prior.FromNormal(x, z)
	sum := logLikelihood(problem, x)
	for _, v := range z {
		sum += distuv.UnitNormal.LogProb(v)
	}
	return sum
}

// Chains draws from the posterior without any map, by differential evolution
// Markov chains (ter Braak, 2006). It moves the starts so many times, and
// returns their places at every twentieth sweep of the second half.
func Chains(problem infer.Problem, starts [][]float64, sweeps int, rng *rand.Rand) (draws [][]float64, logPosterior []float64) {
	heights := make([]float64, len(starts))
	for i, z := range starts {
		heights[i] = LogPosterior(problem, z)
	}
	for sweep := range sweeps {
		for i, z := range starts {
			a, b := rng.IntN(len(starts)), rng.IntN(len(starts))
			if a == i || b == i || a == b {
				continue
			}
			// Steps shorter than the usual 2.38/√(2d) get along thin, bent tails.
			step := floats.SubTo(make([]float64, len(z)), starts[a], starts[b])
			moved := floats.AddScaledTo(step, z, 2*rng.Float64()/math.Sqrt(2*float64(len(z))), step)
			if height := LogPosterior(problem, moved); math.Log(rng.Float64()) < height-heights[i] {
				starts[i], heights[i] = moved, height
			}
		}
		if sweep >= sweeps/2 && sweep%20 == 0 {
			draws, logPosterior = append(draws, starts...), append(logPosterior, heights...)
		}
	}
	return draws, logPosterior
}
