package main

import (
	"context"
	"fmt"
	"math"

	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/bench/cases"
	"github.com/knothe-maps/knothe/pkg/infer"
)

func statedError(t trial) float64 { return t.LogEvidenceSE }

func evidenceError(t trial) float64 { return t.errors.LogEvidence }

func withinTwoErrors(t trial) bool { return math.Abs(evidenceError(t)) <= 2*statedError(t) }

// honesty compares the errors that runs state with those that they make.
func (b bench) honesty(ctx context.Context) error {
	printHeader("problem", "evidence within two errors", "within three", "stated error / scatter", "scatter of means / (sd/√ESS)")
	for _, name := range []string{"sir", "four-modes", "banana-6", "bent-ridge"} {
		if !b.only.MatchString(name) {
			continue
		}
		c, err := b.load(ctx, name, "problem.yaml")
		if err != nil {
			return err
		}
		all, err := b.measure(ctx, c, infer.Posterior, 50)
		if err != nil {
			return err
		}
		var worstScatter float64
		for k, parameter := range c.Problem.Prior.Names() {
			if _, isKnown := c.Truth().Parameters[parameter]; !isKnown {
				continue
			}
			means := all.values(func(t trial) float64 { return t.Summarize(func(x []float64) float64 { return x[k] }).Mean })
			expected := c.Truth().Parameters[parameter].SD / math.Sqrt(all.median(func(t trial) float64 { return t.ESS }))
			worstScatter = max(worstScatter, stat.StdDev(means, nil)/expected)
		}
		fmt.Printf("| `%s` | %d of %d | %d | %.2f | %.2f |\n", name, all.count(withinTwoErrors), len(all),
			all.count(func(t trial) bool { return math.Abs(evidenceError(t)) <= 3*statedError(t) }),
			all.rms(statedError)/stat.StdDev(all.values(evidenceError), nil), worstScatter)
	}
	return nil
}

func (b bench) events(ctx context.Context) error {
	printHeader("event", "probability", "converged", "evaluations", "most", "rms error", "stated error", "within two errors")
	for _, c := range cases.Events() {
		if !b.only.MatchString(c.Name) {
			continue
		}
		all, err := b.measure(ctx, c, infer.Event, 20)
		if err != nil {
			return err
		}
		fmt.Printf("| `%s` | %.2g | %d of %d | %.0f | %.0f | %.1f%% | %.1f%% | %d |\n", c.Name, math.Exp(c.Truth().LogEvidence),
			all.count(func(t trial) bool { return t.Status == infer.Converged }), len(all), all.median(evaluations), all.worst(evaluations),
			100*all.rms(func(t trial) float64 { return math.Expm1(evidenceError(t)) }), 100*all.rms(statedError), all.count(withinTwoErrors))
	}
	return nil
}
