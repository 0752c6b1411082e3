//go:build !race

package cases_test

import (
	"math"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/knothe-maps/knothe/bench/cases"
	"github.com/knothe-maps/knothe/pkg/infer"
	"github.com/knothe-maps/knothe/test/publicdata"
)

func solve(t *testing.T, c cases.Case) *infer.Result {
	t.Helper()
	c.Options.Seed = max(c.Options.Seed, 1)
	result, err := infer.Posterior(t.Context(), c.Problem, c.Options)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func solveRightly(t *testing.T, c cases.Case) *infer.Result {
	t.Helper()
	result, truth := solve(t, c), c.Truth()
	if errors := truth.Compare(c.Problem.Prior.Names(), result); result.Status != infer.Converged || result.ESS < 2000 || !truth.Allows(errors, c.Options) {
		t.Errorf("%s with ESS %.0f and errors %+v; warnings %q", result.Status, result.ESS, errors, result.Warnings)
	}
	return result
}

// load skips the test if the problem is one on public data, and those are not at hand.
func load(t *testing.T, path string) cases.Case {
	t.Helper()
	own := filepath.Join("../problems", path)
	if _, err := os.Stat(own); err != nil {
		own = publicdata.Need(t, filepath.Join("problems", path))
	}
	c, err := cases.Load(t.Context(), own)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestReferenceProblemsMatchWithinTheirBudgets(t *testing.T) {
	leastEfficiency := map[string]float64{
		"sir": 0.7, "flu-1978": 0.7, "four-modes": 0.7, "sir-ring-2": 0.7, "banana-6": 0.7, "lynx-hare": 0.7, "heat-32": 0.1,
	}
	for name, least := range leastEfficiency {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := load(t, name+"/problem.yaml")
			if result := solveRightly(t, c); len(result.Points) > c.Truth().Budget || result.MapEfficiency < least {
				t.Errorf("%d evaluations, map efficiency %.2f", len(result.Points), result.MapEfficiency)
			}
		})
	}
}

func TestThePapersExample(t *testing.T) {
	if result := solveRightly(t, load(t, "sir/paper.yaml")); result.Map.LayerCount() != 4 || result.MapEfficiency < 0.95 {
		t.Errorf("%d layers, %.3f ESS per draw", result.Map.LayerCount(), result.MapEfficiency)
	}
}

func TestALowCapIsKeptAndNamed(t *testing.T) {
	c := load(t, "lynx-hare/problem.yaml")
	c.Options.MaxEvaluations = 1500
	if result := solve(t, c); result.Status != infer.Budget || len(result.Points) > 1500 || len(result.Points) < 1500-8 {
		t.Errorf("%s after %d evaluations", result.Status, len(result.Points))
	}
}

func TestHardKinds(t *testing.T) {
	for _, c := range slices.Concat(cases.Shapes(), cases.Models()) {
		t.Run(c.Name, func(t *testing.T) {
			t.Parallel()
			solveRightly(t, c)
		})
	}
}

// Tempering alone loses a mode of each: a normal, a bent and a heavy-tailed one.
func TestTheSearchFindsNarrowModesInSeveralDimensions(t *testing.T) {
	for _, c := range []cases.Case{cases.Mixture(3, 8, 6), cases.Mixture(3, 8, 4), cases.Mixture(3, 8, 8)} {
		t.Run(c.Name, func(t *testing.T) {
			t.Parallel()
			solveRightly(t, c)
		})
	}
}

// The emulator's particles can lose a mode on their way.
func TestTheSearchRecoversAModeOfThePredictions(t *testing.T) {
	models := cases.Models()
	c := models[slices.IndexFunc(models, func(c cases.Case) bool { return c.Name == "eight-roots" })]
	c.Options.Seed = 3
	solveRightly(t, c)
}

func TestRareEvents(t *testing.T) {
	for _, c := range cases.Events() {
		t.Run(c.Name, func(t *testing.T) {
			t.Parallel()
			result, err := infer.Event(t.Context(), c.Problem, infer.Options{Seed: 1})
			if err != nil {
				t.Fatal(err)
			}
			miss := result.LogEvidence - c.Truth().LogEvidence
			if result.Status != infer.Converged || math.Abs(miss) > 4*result.LogEvidenceSE || len(result.Points) > 10000 {
				t.Errorf("%s: off by %.3f ± %.3f after %d evaluations", result.Status, miss, result.LogEvidenceSE, len(result.Points))
			}
		})
	}
}
