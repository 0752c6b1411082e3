package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"

	"github.com/knothe-maps/knothe/bench/cases"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// fields runs the large problems, and an ensemble smoother with as many evaluations.
func (b bench) fields(ctx context.Context) error {
	scratch, err := os.MkdirTemp("", "knothe-bench")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	var all []cases.Case
	for _, name := range []string{"membrane-64", "membrane-1024"} {
		if c, err := b.loadMembrane(ctx, scratch, name); err == nil {
			all = append(all, c)
		} else if !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	printHeader("problem", "parameters", "right", "evaluations", "stated accuracy", "mean error", "spread error", "seconds", "ES-MDA: mean error", "spread error")
	for _, c := range slices.Concat(all, cases.Fields()) {
		if !b.only.MatchString(c.Name) {
			continue
		}
		runs, err := b.measure(ctx, c, infer.Posterior, 3)
		if err != nil {
			return err
		}
		smoothed, err := smooth(c.Problem, int(runs.median(evaluations)), uint64(b.firstSeed))
		if err != nil {
			return err
		}
		peer := c.Truth().Compare(c.Problem.Prior.Names(), smoothed)
		fmt.Printf("| `%s` | %d | %d of %d | %.0f | %.2f | %.2f | %.0f%% | %.0f | %.2f | %.0f%% |\n", c.Name, len(c.Problem.Prior.Names()),
			runs.count(func(t trial) bool { return t.matches }), len(runs), runs.median(evaluations), runs.median(func(t trial) float64 { return t.Accuracy }),
			runs.worst(func(t trial) float64 { return t.errors.Mean }), 100*runs.worst(func(t trial) float64 { return cmp.Or(t.errors.Width, t.errors.SD) }),
			runs.median(func(t trial) float64 { return t.seconds }), peer.Mean, 100*cmp.Or(peer.Width, peer.SD))
	}
	return nil
}

// loadMembrane builds the solver beside a copy of the problem.
func (b bench) loadMembrane(ctx context.Context, scratch, name string) (cases.Case, error) {
	folder, err := b.find(name)
	if err != nil || !b.only.MatchString(name) {
		return cases.Case{}, fs.ErrNotExist
	}
	copied := filepath.Join(scratch, name)
	if err := os.CopyFS(copied, os.DirFS(folder)); err != nil {
		return cases.Case{}, err
	}
	if out, err := exec.CommandContext(ctx, "cc", "-O3", "-o", filepath.Join(copied, "membrane"), "bench/problems/membrane.c", "-lm").CombinedOutput(); err != nil {
		return cases.Case{}, fmt.Errorf("building the membrane's solver: %w\n%s", err, out)
	}
	return cases.Load(ctx, filepath.Join(copied, "problem.yaml"))
}
