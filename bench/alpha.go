package main

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/knothe-maps/knothe/pkg/infer"
)

// alpha repeats the paper's study: its four layers under each α, on data sets
// simulated at β = 0.1 and γ = 1.
func (b bench) alpha(ctx context.Context) error {
	c, err := b.load(ctx, "sir", "paper.yaml")
	if err != nil {
		return err
	}
	infected, err := c.Problem.Predict([]float64{0.1, 1})
	if err != nil {
		return err
	}
	printHeader("α", "median ESS per draw", "least", "most")
	for _, alpha := range []float64{0.4, 0.5, 0.75, 1, 1.5, 2, 2.5, 3} {
		var efficiencies []float64
		for set := range uint64(cmp.Or(b.seeds, 10)) {
			c.Options.Seed, c.Options.Alpha = uint64(b.firstSeed)+set, &alpha
			c.Problem.Observe = withUnitNoise(infected, rand.New(rand.NewPCG(c.Options.Seed, 0)))
			result, err := infer.Posterior(ctx, c.Problem, c.Options)
			if err != nil {
				return err
			}
			efficiencies = append(efficiencies, result.MapEfficiency)
		}
		fmt.Printf("| %g | %.3f | %.3f | %.3f |\n", alpha, median(efficiencies), slices.Min(efficiencies), slices.Max(efficiencies))
	}
	return nil
}

// withUnitNoise simulates data, and returns their log-likelihood up to a constant.
func withUnitNoise(truth []float64, rng *rand.Rand) func(x, predictions []float64) float64 {
	data := slices.Clone(truth)
	for i := range data {
		data[i] += rng.NormFloat64()
	}
	return func(_, predictions []float64) (sum float64) {
		for i, y := range data {
			sum -= (y - predictions[i]) * (y - predictions[i]) / 2
		}
		return sum
	}
}
