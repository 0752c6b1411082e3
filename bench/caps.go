package main

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"os"
	"slices"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/bench/cases"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// caps runs the large problems with a few hundred runs, and an ensemble smoother with as many.
func (b bench) caps(ctx context.Context) error {
	all, cleanUp, err := b.largeProblems(ctx)
	if err != nil {
		return err
	}
	defer cleanUp()
	caps := []int{300, 1000}
	if b.most > 0 || b.accuracy > 0 {
		caps = []int{b.most}
	}
	printHeader("problem", "runs", "status", "draws", "rounds", "median phi", "means: rms", "worst", "stated accuracy", "within it",
		"sds: median", "range", "worst forecast", "evidence error", "ES-MDA: rms", "worst")
	for _, c := range all {
		for _, most := range caps {
			if err := b.atCap(ctx, c, most); err != nil {
				return err
			}
		}
	}
	return nil
}

// atCap prints a row for each seed.
func (b bench) atCap(ctx context.Context, c cases.Case, most int) error {
	names, truth := c.Problem.Prior.Names(), c.Truth()
	c.Options.MaxEvaluations, c.Options.Accuracy = most, b.accuracy
	for k := range cmp.Or(b.seeds, 3) {
		c.Options.Seed = uint64(b.firstSeed + k)
		if b.verbosity >= 3 {
			c.Options.Progress = showPlanning(time.Now())
		}
		t, err := count(ctx, c.Problem, c.Options, infer.Posterior)
		if err != nil {
			return fmt.Errorf("%s, seed %d: %w", c.Name, c.Options.Seed, err)
		}
		if b.verbosity > 0 {
			b.log(c, t)
			mean, width, gain := judgeMap(c, t.Result)
			fmt.Fprintf(os.Stderr, "    %+v\n    R-hat %.2f; the map's means are off by %.2f and its spreads by %.0f%%, and its SoS layers remove %.2f nats\n", t.Route, t.RHat, mean, 100*width, gain)
		}
		means, ratios := truth.Deviations(names, t.Result)
		phi, forecast := truth.Fit(t.Result)
		within := len(slices.DeleteFunc(slices.Clone(means), func(e float64) bool { return e > t.Accuracy }))
		fmt.Printf("| `%s` | %d | %s | %d %s | %d | %.1f | %.2f | %.2f | %.2f | %.0f%% | %.2f | %.2f to %.2f | %.2f | %+.2f ± %.2f |", c.Name, t.calls, t.Status,
			distinct(t.Draws), t.DrawsFrom, t.Waits, phi, rootMeanSquare(means), slices.Max(means), t.Accuracy, 100*float64(within)/float64(len(means)),
			median(ratios), slices.Min(ratios), slices.Max(ratios), forecast, t.LogEvidence-truth.LogEvidence, t.LogEvidenceSE)
		// The smoother needs every prediction to be observed, and each run to work.
		if k == 0 && b.withPeer && c.Name != freyberg {
			smoothed, err := smooth(c.Problem, t.calls, c.Options.Seed)
			if err != nil {
				return err
			}
			means, _ = truth.Deviations(names, smoothed)
			fmt.Printf(" %.2f | %.2f |", rootMeanSquare(means), slices.Max(means))
		}
		fmt.Println()
	}
	return nil
}

func rootMeanSquare(values []float64) float64 {
	return floats.Norm(values, 2) / math.Sqrt(float64(len(values)))
}

func distinct(draws [][]float64) int {
	sorted := slices.SortedFunc(slices.Values(draws), slices.Compare)
	return len(slices.CompactFunc(sorted, slices.Equal))
}
