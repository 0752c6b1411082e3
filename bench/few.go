package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"slices"

	"github.com/knothe-maps/knothe/bench/cases"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// fewProblems are those that are measured with an accuracy as their goal.
var fewProblems = []string{"sir", "flu-1978", "sir-ring-2", "lynx-hare", "sir-ring-4", "sir-ring-8", "heat-32", "heat-100"}

// few measures runs to an accuracy, 0.1 by default, or with a cap and the default goal. Those of up to
// four parameters are run from their log-likelihood alone too.
func (b bench) few(ctx context.Context) error {
	if b.most == 0 {
		b.accuracy = cmp.Or(b.accuracy, 0.1)
	}
	printHeader("problem", "right", "evaluations", "from the emulator", "stated accuracy", "mean error", "sd error", "means within it", "stated / needed")
	return b.withAndWithoutPredictions(ctx, fewProblems, func(ctx context.Context, c cases.Case) error {
		all, err := b.measure(ctx, c, infer.Posterior, 5)
		if err == nil {
			printFew(c, all)
		}
		return err
	})
}

// withAndWithoutPredictions visits the chosen forms of those problems that are at hand.
func (b bench) withAndWithoutPredictions(ctx context.Context, names []string, visit func(context.Context, cases.Case) error) error {
	for _, name := range names {
		c, err := b.load(ctx, name, "problem.yaml")
		if errors.Is(err, fs.ErrNotExist) {
			continue
		} else if err != nil {
			return err
		}
		for _, c := range append([]cases.Case{c}, blind(c)...) {
			if !b.only.MatchString(c.Name) {
				continue
			}
			if err := visit(ctx, c); err != nil {
				return err
			}
		}
	}
	return nil
}

// blind returns the case without its predictions, if it has few parameters.
func blind(c cases.Case) []cases.Case {
	p := c.Problem
	if len(p.Prior.Names()) > 4 {
		return nil
	}
	c.Name, c.Problem = c.Name+"-blind", infer.Problem{Prior: p.Prior, LogLikelihood: func(x []float64) (float64, error) {
		predictions, err := p.Predict(x)
		if err != nil {
			return 0, err
		}
		return p.Observe(x, predictions), nil
	}}
	return []cases.Case{c}
}

// printFew sets the stated accuracy beside the one that 19 in 20 of the means needed.
func printFew(c cases.Case, all trials) {
	var ratios []float64
	truth := c.Truth()
	for _, t := range all {
		for k, name := range c.Problem.Prior.Names() {
			want := truth.Parameters[name]
			ratios = append(ratios, math.Abs(t.Summarize(func(x []float64) float64 { return x[k] }).Mean-want.Mean)/want.SD/t.Accuracy)
		}
	}
	slices.Sort(ratios)
	within, _ := slices.BinarySearch(ratios, 1)
	fmt.Printf("| `%s` | %d of %d | %.0f | %d | %.2f | %.2f | %.0f%% | %.0f%% | %.1f |\n", c.Name,
		all.count(func(t trial) bool { return t.matches }), len(all), all.median(evaluations), all.count(func(t trial) bool { return t.DrawsFrom == infer.FromEmulator }),
		all.median(func(t trial) float64 { return t.Accuracy }), all.worst(func(t trial) float64 { return t.errors.Mean }), 100*all.worst(func(t trial) float64 { return t.errors.SD }),
		100*float64(within)/float64(len(ratios)), 1/ratios[len(ratios)*95/100])
}
