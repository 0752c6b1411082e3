package main

import (
	"context"
	_ "embed"
	"encoding/csv"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/knothe-maps/knothe/bench/cases"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// peersText has a row for each reference problem, with other samplers' evaluations.
//
//go:embed peers.csv
var peersText string

var posteriorColumns = []string{"problem", "parameters", "right", "evaluations", "rounds", "map efficiency", "mean error", "sd error", "evidence error", "seconds"}

// find returns the folder of a reference problem: here, or among those on public data.
func (b bench) find(name string) (string, error) {
	for _, folder := range []string{"bench/problems", b.public, filepath.Join(b.public, "..", "published"), filepath.Join(b.public, "..")} {
		if _, err := os.Stat(filepath.Join(folder, name)); err == nil {
			return filepath.Join(folder, name), nil
		}
	}
	return "", fmt.Errorf("%s is neither in bench/problems nor in the folder of -public (%q): %w", name, b.public, fs.ErrNotExist)
}

func (b bench) load(ctx context.Context, name, file string) (cases.Case, error) {
	folder, err := b.find(name)
	if err != nil {
		return cases.Case{}, err
	}
	return cases.Load(ctx, filepath.Join(folder, file))
}

func (b bench) problems(ctx context.Context) error {
	reader := csv.NewReader(strings.NewReader(peersText))
	reader.Comment = '#'
	peers, err := reader.ReadAll()
	if err != nil {
		return fmt.Errorf("bench/peers.csv: %w", err)
	}
	printHeader(slices.Concat(posteriorColumns, peers[0][1:])...)
	for _, row := range peers[1:] {
		if !b.only.MatchString(row[0]) {
			continue
		}
		c, err := b.load(ctx, row[0], "problem.yaml")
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
		fmt.Printf("%s %s |\n", posteriorRow(c, all), strings.Join(row[1:], " | "))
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
		all.median(mapEfficiency),
		all.worst(func(t trial) float64 { return t.errors.Mean }),
		all.worst(func(t trial) float64 { return 100 * t.errors.SD }),
		all.worst(func(t trial) float64 { return math.Abs(t.errors.LogEvidence) }),
		all.median(func(t trial) float64 { return t.seconds }))
}
