// Command go-api fits an exponential decay to six measurements.
package main

import (
	"context"
	"fmt"
	"log"
	"math"

	"github.com/knothe-maps/knothe/pkg/dist"
	"github.com/knothe-maps/knothe/pkg/infer"
)

var (
	hours    = []float64{0.5, 1, 2, 3, 5, 8}
	measured = []float64{8.1, 6.9, 4.3, 3.2, 1.2, 0.5}
)

// decay stands for the expensive model.
func decay(x []float64) ([]float64, error) {
	amount, rate := x[0], x[1]
	predictions := make([]float64, len(hours))
	for i, t := range hours {
		predictions[i] = amount * math.Exp(-rate*t)
	}
	return predictions, nil
}

func observe(_, predictions []float64) (logLikelihood float64) {
	for i, y := range measured {
		logLikelihood += dist.Normal(predictions[i], 0.2).LogProb(y)
	}
	return logLikelihood
}

func main() {
	prior, err := dist.NewPrior(
		dist.Scalar("amount", dist.LogNormal(2, 1)),
		dist.Scalar("rate", dist.Uniform(0, 2)),
	)
	if err != nil {
		log.Fatal(err)
	}
	problem := infer.Problem{Prior: prior, Predict: decay, Observe: observe}
	result, err := infer.Posterior(context.Background(), problem, infer.Options{Seed: 1})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s after %d evaluations\n", result.Status, len(result.Points))
	for _, warning := range result.Warnings {
		fmt.Println(warning)
	}
	for k, name := range prior.Names() {
		s := result.Summarize(func(x []float64) float64 { return x[k] })
		fmt.Printf("%s = %.3f ± %.3f\n", name, s.Mean, s.SD)
	}
}
