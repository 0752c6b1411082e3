//go:build !race

package infer_test

import (
	"context"
	"errors"
	"flag"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/infer"
	"github.com/knothe-maps/knothe/pkg/task"
)

// plannedRepeats is the most points that a run evaluates twice on purpose.
const plannedRepeats = 8

var writeSamples = flag.Bool("write-samples", false, "add the stored runs of a new format version to testdata")

func stored(t *testing.T, options infer.Options) infer.Options {
	t.Helper()
	options.Store = must(artifact.NewDirStore(t.TempDir()))
	return options
}

func TestInterruptionsAndSlotsChangeNothing(t *testing.T) {
	c := conjugate{dim: 2, noise: 0.02}
	for name, test := range map[string]struct {
		problem infer.Problem
		options infer.Options
	}{
		"plain":     {c.plain(), infer.Options{Seed: 3, ESS: 600}},
		"surrogate": {c.predicting(), infer.Options{Seed: 3, ESS: 600}},
		"paper":     {conjugate{dim: 2, noise: 1}.plain(), infer.Options{Seed: 3, ESS: 600, Schedule: []float64{0.3, 1}, SamplesPerLayer: 300}},
	} {
		t.Run(name, func(t *testing.T) {
			test.options.Slots = 1
			want := must(infer.Posterior(t.Context(), test.problem, test.options))
			problem, calls := counting(test.problem)
			options := stored(t, test.options)
			options.Slots = 4
			var got *infer.Result
			for stopAt := 100; got == nil; stopAt += 230 {
				ctx, cancel := context.WithCancel(t.Context())
				options.Progress = func(p infer.Progress) {
					if p.Evaluations >= stopAt {
						cancel()
					}
				}
				var err error
				if got, err = infer.Posterior(ctx, problem, options); err != nil && !errors.Is(err, context.Canceled) {
					t.Fatal(err)
				}
				cancel()
			}
			if !reflect.DeepEqual(got.Draws, want.Draws) || got.LogEvidence != want.LogEvidence {
				t.Error("the interrupted run ended differently")
			}
			if repeated := int(calls.Load()) - len(got.Points); repeated > plannedRepeats {
				t.Errorf("%d evaluations were repeated", repeated)
			}
		})
	}
}

func TestAHigherCapOrESSExtendsTheRun(t *testing.T) {
	c := conjugate{dim: 2, noise: 0.02}
	for _, base := range []infer.Problem{c.plain(), c.predicting()} {
		problem, calls := counting(base)
		options := stored(t, infer.Options{Seed: 1, ESS: 500, MaxEvaluations: 400})
		wantWarning(t, must(infer.Posterior(t.Context(), problem, options)), infer.Budget, "cap of 400")
		options.MaxEvaluations = 0
		c.check(t, must(infer.Posterior(t.Context(), problem, options)))
		options.ESS = 1500
		longer := must(infer.Posterior(t.Context(), problem, options))
		c.check(t, longer)
		if longer.ESS < 1500 || int(calls.Load()) > len(longer.Points)+plannedRepeats {
			t.Errorf("ESS %g from %d points and %d calls", longer.ESS, len(longer.Points), calls.Load())
		}
	}
}

func TestPredictionsLeftInTheStoreChangeNothing(t *testing.T) {
	problem, options := conjugate{dim: 3, noise: 0.1}.predicting(), stored(t, infer.Options{Seed: 2, ESS: 500})
	want := must(infer.Posterior(t.Context(), problem, infer.Options{Seed: 2, ESS: 500}))
	options.HeldPredictions = 30
	got, last := must(infer.Posterior(t.Context(), problem, options)), len(want.Points)-1
	if !reflect.DeepEqual(got.Draws, want.Draws) {
		t.Fatal("the draws differ")
	}
	if !slices.ContainsFunc(got.Points, func(p infer.Point) bool { return len(p.Predictions) == 0 }) {
		t.Error("every prediction stayed in memory")
	}
	if read := must(got.Predictions(t.Context(), []int{last, 0})); !reflect.DeepEqual(read, [][]float64{want.Points[last].X, want.Points[0].X}) {
		t.Errorf("read back %v", read)
	}
}

func TestAnAccuracyIsMetAndCostsLessThanTheUsualGoal(t *testing.T) {
	c := conjugate{dim: 3, noise: 0.1}
	for _, problem := range []infer.Problem{c.plain(), c.predicting()} {
		usual, result := must(infer.Posterior(t.Context(), problem, infer.Options{Seed: 5})), must(infer.Posterior(t.Context(), problem, infer.Options{Seed: 5, Accuracy: 0.1}))
		if problem.Predict == nil {
			wantWarning(t, result, infer.Converged, "a narrow further mode may have been missed")
			result.Warnings = result.Warnings[1:]
		}
		c.check(t, result)
		if !(usual.Accuracy < result.Accuracy && result.Accuracy <= 0.1) || len(result.Points) >= len(usual.Points) {
			t.Errorf("%g from %d points, and by default %g from %d", result.Accuracy, len(result.Points), usual.Accuracy, len(usual.Points))
		}
	}
}

func TestAStoreOfAnotherProblemIsRefused(t *testing.T) {
	options := stored(t, infer.Options{MaxEvaluations: 30})
	must(infer.Posterior(t.Context(), conjugate{dim: 2, noise: 1}.plain(), options))
	if _, err := infer.Posterior(t.Context(), conjugate{dim: 3, noise: 1}.plain(), options); err == nil || !strings.Contains(err.Error(), "does not belong") {
		t.Errorf("got %v", err)
	}
}

func TestStoredRunsOfEveryVersionOpenWholeAndGoOn(t *testing.T) {
	line, space := conjugate{dim: 1, noise: 0.3}, conjugate{dim: 4, noise: 0.3}
	wide := conjugate{dim: 130, noise: 3}
	for dir, sample := range map[string]struct {
		truth   conjugate
		problem infer.Problem
		options infer.Options
		phase   string
	}{
		"v1/plain":     {line, line.plain(), infer.Options{Seed: 1, MaxEvaluations: 400}, "final"},
		"v1/surrogate": {line, line.predicting(), infer.Options{Seed: 1, MaxEvaluations: 400}, "final"},
		"v1/sketch":    {space, space.plain(), infer.Options{Seed: 1, MaxEvaluations: 1800}, "final"},
		"v1/particles": {space, space.rough(), infer.Options{Seed: 1, MaxEvaluations: 2600, Batch: 4, ESS: 200}, "particles"},
		"v2/plain":     {space, space.plain(), infer.Options{Seed: 1, MaxEvaluations: 1200}, "final"},
		"v3/plain":     {space, space.plain(), infer.Options{Seed: 1, MaxEvaluations: 600}, "final"},
		"v3/large":     {wide, wide.predicting(), infer.Options{Seed: 1, MaxEvaluations: 90, ESS: 200}, "linearise"},
		"v2/surrogate": {line, line.predicting(), infer.Options{Seed: 1, MaxEvaluations: 400}, "final"},
	} {
		t.Run(dir, func(t *testing.T) {
			folder, options := filepath.Join("testdata", dir), sample.options
			if _, err := os.Stat(folder); err != nil && *writeSamples {
				options.Backend = task.Backend{Store: must(artifact.NewDirStore(folder)), Slots: 1}
				must(infer.Posterior(t.Context(), sample.problem, options))
			}
			scratch := t.TempDir()
			if err := os.CopyFS(scratch, os.DirFS(folder)); err != nil {
				t.Fatal(err)
			}
			options.Store = must(artifact.NewDirStore(scratch))
			counted, calls := counting(sample.problem)
			opened := must(infer.Posterior(t.Context(), counted, options))
			// The first release's cap left out the repeats.
			repeats := map[string]int{"v2/plain": 6, "v2/surrogate": 4, "v3/plain": 4}[dir]
			if len(opened.Points)+repeats != options.MaxEvaluations || calls.Load() > 0 || !usedPhase(opened, sample.phase) {
				t.Errorf("%d points, with %d new evaluations, in the rounds %+v", len(opened.Points), calls.Load(), opened.Rounds)
			}
			options.MaxEvaluations = 0
			sample.truth.check(t, must(infer.Posterior(t.Context(), sample.problem, options)))
		})
	}
}

func TestALongerSimulationStartsWithTheShorter(t *testing.T) {
	problem, calls := counting(conjugate{dim: 2, noise: 1}.predicting())
	problem.Observe = nil
	options := stored(t, infer.Options{Seed: 4})
	short, long := must(infer.Simulate(t.Context(), problem, 10, options)), must(infer.Simulate(t.Context(), problem, 5000, options))
	if len(short) != 10 || len(long) != 5000 || calls.Load() != 5000 {
		t.Fatalf("%d and %d points from %d calls", len(short), len(long), calls.Load())
	}
	var squares float64
	for i, p := range long {
		squares += p.X[0] * p.X[0]
		if !reflect.DeepEqual(p.Predictions, p.X) || i < len(short) && !reflect.DeepEqual(p.X, short[i].X) {
			t.Fatalf("point %d is %+v", i, p)
		}
	}
	if sd := math.Sqrt(squares / 5000); math.Abs(sd-3) > 0.12 {
		t.Errorf("the draws' sd is %g, and the prior's 3", sd)
	}
}
