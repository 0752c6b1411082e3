package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/bench/cases"
	"github.com/knothe-maps/knothe/internal/ablation"
	"github.com/knothe-maps/knothe/pkg/infer"
	"github.com/knothe-maps/knothe/pkg/layer"
)

const (
	// underrated is the factor by which a map's density must fall short to count as a light tail.
	underrated     = 150
	chains, sweeps = 200, 6000
)

// maps measures what SoS layers add to a map, and its tails against long Markov chains.
func (b bench) maps(ctx context.Context) error {
	printHeader("problem", "efficiency without SoS layers", "with them", fmt.Sprintf("mass underrated %d-fold", underrated), "lowest log-density")
	for _, name := range []string{"lynx-hare", "sir-ring-4", "sir-ring-8"} {
		c, err := b.load(ctx, name, "problem.yaml")
		if errors.Is(err, fs.ErrNotExist) || !b.only.MatchString(name) {
			continue
		} else if err != nil {
			return err
		}
		ablated, _ := ablation.Without(ctx, ablation.SoSLayers)
		without, err := b.measure(ablated, c, infer.Posterior, 3)
		if err != nil {
			return err
		}
		with, err := b.measure(ctx, c, infer.Posterior, 3)
		if err != nil {
			return err
		}
		rng := rand.New(rand.NewPCG(1, 1))
		draws, logPosterior := cases.Chains(c.Problem, with[0].Map.Sample(chains, rng), sweeps, rng)
		floats.AddConst(-c.Truth().LogEvidence, logPosterior)
		fmt.Printf("| `%s` | %.2f | %.2f | %.3f%% | %.0f |\n", name, without.median(mapEfficiency), with.median(mapEfficiency),
			100*with.worst(func(t trial) float64 { return underratedShare(t, draws, logPosterior) }),
			slices.Min(with.values(func(t trial) float64 { return lowestLogDensity(c, t) })))
	}
	return nil
}

func underratedShare(t trial, draws [][]float64, logPosterior []float64) (share float64) {
	logMap, err := t.Map.LogProb(draws)
	if err != nil {
		return math.NaN()
	}
	for i, v := range logMap {
		if logPosterior[i]-v > math.Log(underrated) {
			share += 1 / float64(len(draws))
		}
	}
	return share
}

// lowestLogDensity is the map's at the evaluated points, in normal coordinates.
func lowestLogDensity(c cases.Case, t trial) float64 {
	prior, ok := c.Problem.Prior.(interface{ ToNormal(z, x []float64) })
	if !ok {
		return math.NaN()
	}
	var normal [][]float64
	for _, p := range t.Points {
		z := make([]float64, len(p.X))
		if prior.ToNormal(z, p.X); !math.IsInf(floats.Norm(z, 1), 0) {
			normal = append(normal, z)
		}
	}
	logMap, err := t.Map.LogProb(normal)
	if err != nil {
		return math.NaN()
	}
	return slices.Min(logMap)
}

// judgeMap returns the errors of the map's own draws, and the divergence that its SoS layers remove, on the result's draws.
func judgeMap(c cases.Case, result *infer.Result) (mean, spread, gain float64) {
	const draws = 4000
	sampled := &infer.Result{}
	for _, z := range result.Map.Sample(draws, rand.New(rand.NewPCG(1, 1))) {
		sampled.Points = append(sampled.Points, infer.Point{X: make([]float64, len(z))})
		c.Problem.Prior.FromNormal(sampled.Points[len(sampled.Points)-1].X, z)
	}
	e := c.Truth().Compare(c.Problem.Prior.Names(), sampled)
	prior, hasInverse := c.Problem.Prior.(interface{ ToNormal(z, x []float64) })
	whole := result.Map.Components()[0].Map
	affine, err := layer.NewMap(whole.Dim(), whole.Layers()[:min(1, len(whole.Layers()))]...)
	if !hasInverse || err != nil {
		return e.Mean, max(e.SD, e.Width), math.NaN()
	}
	var normal [][]float64
	for _, x := range result.Draws {
		normal = append(normal, make([]float64, len(x)))
		prior.ToNormal(normal[len(normal)-1], x)
	}
	for sign, m := range map[float64]*layer.Map{1: whole, -1: affine} {
		logProbs, err := m.LogProb(normal)
		if err != nil {
			return e.Mean, max(e.SD, e.Width), math.NaN()
		}
		gain += sign * floats.Sum(logProbs) / float64(len(normal))
	}
	return e.Mean, max(e.SD, e.Width), gain
}
