package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"

	"github.com/knothe-maps/knothe/bench/cases"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// peers are the evaluations that nautilus 1.0.6, pocoMC 1.2.6 and dynesty 3
// needed in one run each; docs/benchmarks.md gives the method.
var peers = []struct{ problem, figures string }{
	{"sir", "10100 | 23296 | 26853"},
	{"flu-1978", "8400 | 16384 | 24965"},
	{"four-modes", "12000 | 23808 | stopped"},
	{"sir-ring-2", "15800 | 36864 | 63835"},
	{"banana-6", "17700 | 33280 | 3734397"},
	{"lynx-hare", "24100 | 58880 | stopped"},
	{"sir-ring-4", "30600 | 68096 | stopped"},
	{"sir-ring-8", "93500 † | 159232 | not run"},
	{"heat-32", "39200 † | 180480 † | not run"},
	{"heat-100", "not run | stopped | not run"},
}

var posteriorColumns = []string{"problem", "parameters", "right", "evaluations", "rounds", "map efficiency", "mean error", "sd error", "evidence error", "seconds"}

// load finds a reference problem here, or among those on public data.
func (b bench) load(ctx context.Context, name, file string) (cases.Case, error) {
	for _, folder := range []string{"bench/problems", b.public} {
		path := filepath.Join(folder, name, file)
		if _, err := os.Stat(path); err == nil {
			return cases.Load(ctx, path)
		}
	}
	return cases.Case{}, fmt.Errorf("%s is neither in bench/problems nor in %s: %w", name, b.public, fs.ErrNotExist)
}

func (b bench) problems(ctx context.Context) error {
	printHeader(slices.Concat(posteriorColumns, []string{"nautilus", "pocoMC", "dynesty"})...)
	for _, peer := range peers {
		if !b.only.MatchString(peer.problem) {
			continue
		}
		c, err := b.load(ctx, peer.problem, "problem.yaml")
		if errors.Is(err, fs.ErrNotExist) {
			fmt.Fprintln(os.Stderr, "skipped:", err)
			continue
		} else if err != nil {
			return err
		}
		all, err := b.measure(ctx, c, infer.Posterior, 5)
		if err != nil {
			return err
		}
		fmt.Printf("%s %s |\n", posteriorRow(c, all), peer.figures)
	}
	return nil
}

func (b bench) kinds(ctx context.Context) error {
	printHeader(posteriorColumns...)
	for _, c := range slices.Concat(cases.Shapes(), cases.Models()) {
		if b.only.MatchString(c.Name) {
			all, err := b.measure(ctx, c, infer.Posterior, 5)
			if err != nil {
				return err
			}
			fmt.Println(posteriorRow(c, all))
		}
	}
	return nil
}

// posteriorRow gives medians over the seeds, but the worst of each error.
func posteriorRow(c cases.Case, all trials) string {
	return fmt.Sprintf("| `%s` | %d | %d of %d | %.0f | %.0f | %.2f | %.2f | %.0f%% | %.2f | %.1f |",
		c.Name, len(c.Problem.Prior.Names()), all.count(func(t trial) bool { return t.matches }), len(all),
		all.median(evaluations),
		all.median(func(t trial) float64 { return float64(len(t.Rounds)) }),
		all.median(func(t trial) float64 { return t.MapEfficiency }),
		all.worst(func(t trial) float64 { return t.errors.Mean }),
		all.worst(func(t trial) float64 { return 100 * t.errors.SD }),
		all.worst(func(t trial) float64 { return math.Abs(t.errors.LogEvidence) }),
		all.median(func(t trial) float64 { return t.seconds }))
}
