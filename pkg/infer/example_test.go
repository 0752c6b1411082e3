package infer_test

import (
	"context"
	"fmt"
	"log"
	"math"

	"github.com/knothe-maps/knothe/pkg/dist"
	"github.com/knothe-maps/knothe/pkg/infer"
)

func ExamplePosterior() {
	prior, err := dist.NewPrior(dist.Scalar("mass", dist.Normal(0, 10)))
	if err != nil {
		log.Fatal(err)
	}
	result, err := infer.Posterior(context.Background(), infer.Problem{
		Prior: prior,
		LogLikelihood: func(x []float64) (float64, error) {
			return dist.Normal(x[0], 0.5).LogProb(3), nil
		},
	}, infer.Options{Seed: 1})
	if err != nil {
		log.Fatal(err)
	}
	mass := result.Summarize(func(x []float64) float64 { return x[0] })
	fmt.Printf("%s: %.1f ± %.1f, log evidence %.1f\n", result.Status, mass.Mean, mass.SD, result.LogEvidence)
	// Output: converged: 3.0 ± 0.5, log evidence -3.3
}

// The paper's algorithm fits one sum-of-squares layer for each given temperature.
func ExamplePosterior_schedule() {
	prior, err := dist.NewPrior(dist.Vector("x", 2, dist.Uniform(-3, 3)))
	if err != nil {
		log.Fatal(err)
	}
	schedule, err := infer.ExponentialSchedule(3, 2)
	if err != nil {
		log.Fatal(err)
	}
	result, err := infer.Posterior(context.Background(), infer.Problem{
		Prior: prior,
		LogLikelihood: func(x []float64) (float64, error) {
			return -x[0]*x[0] - (x[1]-x[0])*(x[1]-x[0]), nil
		},
	}, infer.Options{Seed: 1, Schedule: schedule})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(schedule, result.Map.LayerCount(), result.MapEfficiency > 0.95)
	// Output: [0.25 0.5 1] 3 true
}

func ExampleEvent() {
	prior, err := dist.NewPrior(dist.Scalar("load", dist.Normal(10, 1)), dist.Scalar("strength", dist.Normal(16, 1)))
	if err != nil {
		log.Fatal(err)
	}
	result, err := infer.Event(context.Background(), infer.Problem{
		Prior: prior,
		// The margin is positive where the part breaks.
		LogLikelihood: func(x []float64) (float64, error) { return x[0] - x[1], nil },
	}, infer.Options{Seed: 1})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.0e\n", math.Exp(result.LogEvidence))
	// Output: 1e-05
}
