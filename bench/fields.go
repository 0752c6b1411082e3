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
	all, cleanUp, err := b.largeProblems(ctx)
	if err != nil {
		return err
	}
	defer cleanUp()
	printHeader("problem", "parameters", "right", "evaluations", "stated accuracy", "mean error", "spread error", "seconds", "ES-MDA: mean error", "spread error")
	for _, c := range slices.DeleteFunc(all, func(c cases.Case) bool { return c.Name == freyberg }) {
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

const freyberg = "freyberg"

// largeProblems returns those that are asked for and at hand. It builds each solver beside a copy of its problem.
func (b bench) largeProblems(ctx context.Context) (all []cases.Case, cleanUp func(), err error) {
	scratch, err := os.MkdirTemp("", "knothe-bench")
	if err != nil {
		return nil, nil, err
	}
	cleanUp = func() { os.RemoveAll(scratch) }
	for _, name := range []string{freyberg, "membrane-64", "membrane-1024"} {
		if c, err := b.loadWithSolver(ctx, scratch, name); err == nil {
			all = append(all, c)
		} else if !errors.Is(err, fs.ErrNotExist) {
			cleanUp()
			return nil, nil, err
		}
	}
	return slices.DeleteFunc(append(all, cases.Fields()...), func(c cases.Case) bool { return !b.only.MatchString(c.Name) }), cleanUp, nil
}

func (b bench) loadWithSolver(ctx context.Context, scratch, name string) (cases.Case, error) {
	folder, err := b.find(name)
	if err != nil || !b.only.MatchString(name) {
		return cases.Case{}, fs.ErrNotExist
	}
	copied := filepath.Join(scratch, name)
	if err := os.CopyFS(copied, os.DirFS(folder)); err != nil {
		return cases.Case{}, err
	}
	solver, source, load, file := "membrane", "bench/problems/membrane.c", cases.Load, "problem.yaml"
	if name == freyberg {
		solver, source, load, file = "aquifer", filepath.Join(copied, "aquifer.c"), cases.LoadControl, "freyberg.pst"
	}
	if out, err := exec.CommandContext(ctx, "cc", "-O3", "-o", filepath.Join(copied, solver), source, "-lm").CombinedOutput(); err != nil {
		return cases.Case{}, fmt.Errorf("building the solver of %s: %w\n%s", name, err, out)
	}
	return load(ctx, filepath.Join(copied, file))
}
