//go:build !race

package infer_test

import (
	"context"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/knothe-maps/knothe/pkg/dist"
	"github.com/knothe-maps/knothe/pkg/infer"
)

func distinct(draws [][]float64) int {
	seen := map[float64]bool{}
	for _, x := range draws {
		seen[x[0]] = true
	}
	return len(seen)
}

func TestFewRunsGiveATestedEmulatorsDraws(t *testing.T) {
	for name, options := range map[string]infer.Options{"accuracy": {Seed: 1, Accuracy: 0.1}, "cap": {Seed: 1, MaxEvaluations: 150}} {
		problem, calls := counting(shifted(twoPriors(dist.Normal(0, 3)), 1, 0))
		result := must(infer.Posterior(t.Context(), problem, options))
		predictions, isEmulated := result.EmulatedPredictions([]int{7})
		if calls.Load() > 150 || result.DrawsFrom != infer.FromEmulator || distinct(result.Draws) < 1900 || result.Accuracy > 0.1 || !isEmulated || math.Abs(predictions[0][0]-result.Draws[7][0]) > 1e-3 {
			t.Errorf("%s: %d calls gave %d distinct draws from the %s, good to %g", name, calls.Load(), distinct(result.Draws), result.DrawsFrom, result.Accuracy)
		}
		if (result.Status == infer.Budget) != (name == "cap") {
			t.Errorf("%s: the status is %s", name, result.Status)
		}
		result.Status = infer.Converged
		wantFirst(t, result, 0, 3, 1)
	}
}

func TestJitterIsJudgedByWhatItDoes(t *testing.T) {
	for jitter, want := range map[float64]infer.Status{0.01: infer.Converged, 0.2: infer.Unreliable} {
		problem, rng := shifted(twoPriors(dist.Normal(0, 3)), 1, 0), rand.New(rand.NewPCG(1, 1))
		problem.Predict = func(x []float64) ([]float64, error) {
			return []float64{x[0] + jitter*rng.NormFloat64(), x[1] + jitter*rng.NormFloat64()}, nil
		}
		options := infer.Options{Seed: 1, ESS: 100}
		options.Slots = 1
		if result := must(infer.Posterior(t.Context(), problem, options)); result.Status != want {
			t.Errorf("a jitter of %g against noise of 0.1 gave %s: %q", jitter, result.Status, result.Warnings)
		}
	}
}

func TestAnInterimResultShowsThePosteriorAndLeavesTheRunAlone(t *testing.T) {
	problem, calls := counting(shifted(twoPriors(dist.Normal(0, 3)), 1, 0))
	options := stored(t, infer.Options{Seed: 1, ESS: 300})
	interim := options
	interim.Interim = true
	if _, err := infer.Posterior(t.Context(), problem, interim); err == nil {
		t.Error("an empty store gave a result")
	}
	ctx, cancel := context.WithCancel(t.Context())
	stopped := options
	stopped.Progress = func(p infer.Progress) {
		if p.Planning {
			cancel()
		}
	}
	if _, err := infer.Posterior(ctx, problem, stopped); err == nil {
		t.Fatal("the run was not interrupted")
	}
	before, keys := calls.Load(), must(options.Store.List(t.Context(), ""))
	result := must(infer.Posterior(t.Context(), problem, interim))
	got := result.Summarize(func(x []float64) float64 { return x[0] })
	if result.Status != infer.Interim || distinct(result.Draws) < 250 || math.Abs(got.Mean-1) > 0.03 || math.Abs(got.SD-0.1) > 0.02 {
		t.Errorf("%s with %d distinct draws: %+v", result.Status, distinct(result.Draws), got)
	}
	if calls.Load() != before || len(must(options.Store.List(t.Context(), ""))) != len(keys) {
		t.Error("the model ran, or the store changed")
	}
}
