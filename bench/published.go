package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"slices"

	"github.com/knothe-maps/knothe/bench/cases"
	"github.com/knothe-maps/knothe/pkg/infer"
)

var publishedModels = []string{"bent-ridge", "not-identifiable", "bertozzi", "boehm", "rahman", "crauste", "sneyd", "okuonghae", "elowitz"}

// published runs models whose priors span decades, and whose data fix only combinations of the parameters.
func (b bench) published(ctx context.Context) error {
	const usualCap = 300_000
	printHeader("problem", "parameters", "reach the fit", "after", "converged", "match", "agree", "evaluations", "seconds")
	for _, name := range publishedModels {
		if !b.only.MatchString(name) {
			continue
		}
		c, err := b.load(ctx, name, "problem.yaml")
		if errors.Is(err, fs.ErrNotExist) {
			fmt.Fprintln(os.Stderr, "skipped:", err)
			continue
		} else if err != nil {
			return err
		}
		c.Options.MaxEvaluations = usualCap
		all, err := b.measure(ctx, c, infer.Posterior, 3)
		if err != nil {
			return err
		}
		fmt.Println(publishedRow(c, all))
	}
	return nil
}

func publishedRow(c cases.Case, all trials) string {
	truth, dim := c.Truth(), len(c.Problem.Prior.Names())
	reach, after, match := "", "", ""
	if truth.BestFit != 0 {
		// A run reaches the fit when it comes within one for each parameter.
		needed := func(t trial) float64 {
			if i := slices.IndexFunc(t.Points, func(p infer.Point) bool { return p.LogLikelihood >= truth.BestFit-float64(dim) }); i >= 0 {
				return float64(i + 1)
			}
			return math.Inf(1)
		}
		reach, after = fmt.Sprint(all.count(func(t trial) bool { return !math.IsInf(needed(t), 1) })), fmt.Sprintf("%.0f", all.values(needed))
	}
	if len(truth.Parameters) > 0 {
		match = fmt.Sprint(all.count(func(t trial) bool { return t.matches }))
	}
	agreeing := all.count(func(a trial) bool { return all.count(func(b trial) bool { return agree(a, b, dim) }) == len(all) })
	return fmt.Sprintf("| `%s` | %d | %s | %s | %d of %d | %s | %t | %.0f | %.0f |", c.Name, dim, reach, after,
		all.count(func(t trial) bool { return t.Status == infer.Converged }), len(all), match, agreeing == len(all),
		all.values(evaluations), all.median(func(t trial) float64 { return t.seconds }))
}

// agree says that the log evidences are within 0.5, and each parameter's medians within a quarter of its 90% interval.
func agree(a, b trial, dim int) bool {
	for k := range dim {
		parameter := func(x []float64) float64 { return x[k] }
		first, second := a.Summarize(parameter), b.Summarize(parameter)
		if !(math.Abs(first.Q50-second.Q50) <= (first.Q95-first.Q05)/4) {
			return false
		}
	}
	return math.Abs(a.LogEvidence-b.LogEvidence) <= 0.5
}

func bestOf(points []infer.Point) float64 {
	best := math.Inf(-1)
	for _, p := range points {
		best = max(best, p.LogLikelihood)
	}
	return best
}
