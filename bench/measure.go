package main

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/knothe-maps/knothe/bench/cases"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// trial is one run of a case.
type trial struct {
	*infer.Result
	errors  cases.Errors
	matches bool
	seconds float64
	// calls counts every run of the model, repeats too.
	calls int
}

type trials []trial

type solver func(context.Context, infer.Problem, infer.Options) (*infer.Result, error)

// measure runs a case over the seeds.
func (b bench) measure(ctx context.Context, c cases.Case, solve solver, defaultSeeds int) (trials, error) {
	var all trials
	c.Options.Accuracy, c.Options.MaxEvaluations = b.accuracy, cmp.Or(b.most, c.Options.MaxEvaluations)
	for k := range cmp.Or(b.seeds, defaultSeeds) {
		c.Options.Seed = uint64(b.firstSeed + k)
		if b.verbosity >= 3 {
			c.Options.Progress = showPlanning(time.Now())
		}
		t, err := try(ctx, c, solve)
		if err != nil {
			return nil, err
		}
		b.log(c, t)
		all = append(all, t)
	}
	return all, nil
}

func try(ctx context.Context, c cases.Case, solve solver) (trial, error) {
	truth := c.Truth()
	t, err := count(ctx, c.Problem, c.Options, solve)
	if err != nil {
		return trial{}, fmt.Errorf("%s, seed %d: %w", c.Name, c.Options.Seed, err)
	}
	t.errors = truth.Compare(c.Problem.Prior.Names(), t.Result)
	t.matches = t.Status == infer.Converged && truth.Allows(t.errors, c.Options)
	return t, nil
}

// count returns a trial that is yet to be judged.
func count(ctx context.Context, p infer.Problem, o infer.Options, solve solver) (trial, error) {
	var calls atomic.Int64
	p.LogLikelihood, p.Predict = counted(p.LogLikelihood, &calls), counted(p.Predict, &calls)
	start := time.Now()
	result, err := solve(ctx, p, o)
	return trial{Result: result, seconds: time.Since(start).Seconds(), calls: int(calls.Load())}, err
}

func counted[T any](model func([]float64) (T, error), calls *atomic.Int64) func([]float64) (T, error) {
	if model == nil {
		return nil
	}
	return func(x []float64) (T, error) {
		calls.Add(1)
		return model(x)
	}
}

func (b bench) log(c cases.Case, t trial) {
	if b.verbosity >= 2 {
		done := 0
		for _, r := range t.Rounds {
			done += r.Evaluations
			fmt.Fprintf(os.Stderr, "    %-9s level %-9.3g %5d points %3d layers, efficiency %.2f, best %.6g after %d\n",
				r.Phase, r.Temperature, r.Evaluations, r.Layers, r.Efficiency, bestOf(t.Points[:done]), done)
		}
	}
	if b.verbosity >= 1 || !t.matches {
		fmt.Fprintf(os.Stderr, "  %s seed %d: %s, matches %t, %d evaluations, %d rounds, k %.2f, map %.2f, mean %.2f, sd %.2f, evidence %+.3f ± %.3f, %.1f s\n",
			c.Name, c.Options.Seed, t.Status, t.matches, t.calls, len(t.Rounds), t.ParetoK, t.MapEfficiency,
			t.errors.Mean, max(t.errors.SD, t.errors.Width), t.errors.LogEvidence, t.LogEvidenceSE, t.seconds)
	}
	if t.Status != infer.Converged || b.verbosity >= 1 && len(t.Warnings) > 0 {
		fmt.Fprintln(os.Stderr, "   ", strings.Join(t.Warnings, "\n    "))
	}
}

func (all trials) values(of func(trial) float64) []float64 {
	values := make([]float64, len(all))
	for i, t := range all {
		values[i] = of(t)
	}
	return values
}

func (all trials) median(of func(trial) float64) float64 { return median(all.values(of)) }

func (all trials) worst(of func(trial) float64) float64 { return slices.Max(all.values(of)) }

func (all trials) count(condition func(trial) bool) int {
	return len(slices.DeleteFunc(slices.Clone(all), func(t trial) bool { return !condition(t) }))
}

func (all trials) rms(of func(trial) float64) float64 {
	var squares float64
	for _, v := range all.values(of) {
		squares += v * v
	}
	return math.Sqrt(squares / float64(len(all)))
}

func median(values []float64) float64 {
	slices.Sort(values)
	return (values[(len(values)-1)/2] + values[len(values)/2]) / 2
}

func evaluations(t trial) float64 { return float64(t.calls) }

func mapEfficiency(t trial) float64 { return t.MapEfficiency }

// printHeader starts a Markdown table.
func printHeader(columns ...string) {
	fmt.Printf("| %s |\n|%s\n", strings.Join(columns, " | "), strings.Repeat("---|", len(columns)))
}

// showPlanning follows a long run, with a line whenever it plans a round that is not one of a search.
func showPlanning(start time.Time) func(infer.Progress) {
	last := ""
	return func(p infer.Progress) {
		if p.Planning && (p.Phase != last || p.Phase != "search" && p.Phase != "optimise") {
			fmt.Fprintf(os.Stderr, "    %5.0f s %-9s level %-9.3g %6d evaluations, ESS %.0f\n", time.Since(start).Seconds(), p.Phase, p.Temperature, p.Evaluations, p.ESS)
			last = p.Phase
		}
	}
}
