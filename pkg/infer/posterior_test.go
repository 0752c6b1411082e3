//go:build !race

package infer_test

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/infer"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
)

func TestPosteriorMatchesTheClosedForm(t *testing.T) {
	c := conjugate{dim: 3, noise: 0.05}
	without := must(infer.Posterior(t.Context(), c.plain(), infer.Options{Seed: 1}))
	with := must(infer.Posterior(t.Context(), c.predicting(), infer.Options{Seed: 1}))
	for _, result := range []*infer.Result{without, with} {
		c.check(t, result)
		if result.ESS < 2000 || len(result.Draws) < 2000 || !(result.ParetoK < 0.7) {
			t.Errorf("ESS %g, %d draws, Pareto k %g", result.ESS, len(result.Draws), result.ParetoK)
		}
	}
	if len(with.Points) > 3000 || len(with.Points) > len(without.Points)*2/3 {
		t.Errorf("%d evaluations with predictions, and %d without", len(with.Points), len(without.Points))
	}
}

func TestAnEmulatorSparesASmoothLikelihoodTheTempering(t *testing.T) {
	c := conjugate{dim: 12, noise: 0.02}
	result := must(infer.Posterior(t.Context(), c.plain(), infer.Options{Seed: 1}))
	c.check(t, result)
	if len(result.Points) > 5000 {
		t.Errorf("%d evaluations", len(result.Points))
	}
}

func TestAnEmulatorThatIsWrongAtTheTopCostsOnlyEvaluations(t *testing.T) {
	// From afar the likelihood is the wide normal, and the narrow one shows only at its summit.
	wide, narrow := conjugate{dim: 3, noise: 0.1}, conjugate{dim: 3, noise: 0.03}
	problem := plain(normalPrior(3, 3), func(x []float64) float64 {
		return floats.LogSumExp([]float64{wide.observe(x, x), narrow.observe(x, x)})
	})
	result := must(infer.Posterior(t.Context(), problem, infer.Options{Seed: 1}))
	miss := result.LogEvidence - floats.LogSumExp([]float64{wide.logEvidence(), narrow.logEvidence()})
	if result.Status != infer.Converged || !(math.Abs(miss) < 4*result.LogEvidenceSE) {
		t.Errorf("%s, and the log evidence is off by %g ± %g", result.Status, miss, result.LogEvidenceSE)
	}
}

func TestResultFiguresFollowFromItsPoints(t *testing.T) {
	c := conjugate{dim: 2, noise: 0.3}
	result := must(infer.Posterior(t.Context(), c.plain(), infer.Options{Seed: 2}))
	var logWeights, first []float64
	for _, p := range result.Points {
		if !math.IsNaN(p.LogWeight) {
			logWeights = append(logWeights, p.LogWeight)
		}
	}
	if ess := weights.ESS(logWeights); math.Abs(ess/result.ESS-1) > 1e-9 {
		t.Errorf("the weights give an ESS of %g, but %g is stated", ess, result.ESS)
	}
	for _, x := range result.Draws {
		first = append(first, x[0])
	}
	if got, want := stat.Mean(first, nil), result.Summarize(func(x []float64) float64 { return x[0] }).Mean; math.Abs(got-want) > 0.003 {
		t.Errorf("the draws' mean is %g, and the weighted one %g", got, want)
	}
	if lagged := stat.Correlation(first[1:], first[:len(first)-1], nil); math.Abs(lagged) > 0.08 {
		t.Errorf("successive draws have a correlation of %g", lagged)
	}
}

func TestMapEfficiencyIsThatOfFreshDraws(t *testing.T) {
	// One layer of low degree leaves the map poor enough to tell.
	problem := conjugate{dim: 2, noise: 0.7}.plain()
	result := must(infer.Posterior(t.Context(), problem, infer.Options{Seed: 1, Schedule: []float64{1}, Degree: 2}))
	fresh := result.Map.Sample(20000, rand.New(rand.NewPCG(1, 1)))
	logWeights, x := must(result.Map.LogProb(fresh)), make([]float64, 2)
	for i, z := range fresh {
		problem.Prior.FromNormal(x, z)
		logWeights[i] = must(problem.LogLikelihood(x)) + proposal.LogReference(z) - logWeights[i]
	}
	if want := weights.ESS(logWeights) / float64(len(fresh)); want > 0.7 || math.Abs(result.MapEfficiency/want-1) > 0.1 {
		t.Errorf("the stated efficiency is %g, and fresh draws give %g", result.MapEfficiency, want)
	}
}

func TestUnlearnablePredictionsCostEvaluationsButNotCorrectness(t *testing.T) {
	c := conjugate{dim: 2, noise: 0.2}
	problem := c.predicting()
	// The likelihood reads a prediction's fractional part, and the whole part is noise.
	problem.Predict = func(x []float64) ([]float64, error) {
		whole := math.Floor(1000 * scramble(x))
		return []float64{whole + 0.5 + x[0]/100, whole + 0.5 + x[1]/100}, nil
	}
	problem.Observe = func(x, p []float64) float64 {
		return c.observe(x, []float64{100 * (p[0] - math.Floor(p[0]) - 0.5), 100 * (p[1] - math.Floor(p[1]) - 0.5)})
	}
	result := must(infer.Posterior(t.Context(), problem, infer.Options{Seed: 1}))
	c.check(t, result)
	guided := slices.IndexFunc(result.Rounds, func(r infer.RoundSummary) bool { return r.Phase == "surrogate" })
	if guided < 0 || !slices.ContainsFunc(result.Rounds[guided:], func(r infer.RoundSummary) bool { return r.Phase == "explore" }) {
		t.Error("the plain loop never took over")
	}
}

func TestParticlesArriveWhenThePoolIsTooSmall(t *testing.T) {
	c := conjugate{dim: 4, noise: 0.3}
	result := must(infer.Posterior(t.Context(), c.rough(), infer.Options{Seed: 1, Batch: 4, ESS: 500}))
	c.check(t, result)
	if !usedPhase(result, "particles") {
		t.Error("the fall-back was not used")
	}
}

func TestBadProblemsAndOptionsAreRefused(t *testing.T) {
	good, nan := conjugate{dim: 1, noise: 1}, math.NaN()
	both := good.predicting()
	both.LogLikelihood = good.plain().LogLikelihood
	for want, c := range map[string]struct {
		problem infer.Problem
		options infer.Options
	}{
		"needs a prior":       {},
		"needs LogLikelihood": {problem: infer.Problem{Prior: normalPrior(1, 1)}},
		"needs Observe":       {problem: infer.Problem{Prior: normalPrior(1, 1), Predict: good.predicting().Predict}},
		"not both":            {problem: both},
		"ESS is -1":           {good.plain(), infer.Options{ESS: -1}},
		"must be finite":      {good.plain(), infer.Options{Alpha: &nan}},
		"must be 1":           {good.plain(), infer.Options{Schedule: []float64{0.5}}},
	} {
		if _, err := infer.Posterior(t.Context(), c.problem, c.options); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}

func TestAModelThatAlwaysFailsEndsSoonWithItsReason(t *testing.T) {
	for want, fail := range map[string]func([]float64) (float64, error){
		"no licence":    func([]float64) (float64, error) { return 0, errors.New("no licence") },
		"lost the mesh": func([]float64) (float64, error) { panic("lost the mesh") },
		"NaN":           func([]float64) (float64, error) { return math.NaN(), nil },
	} {
		problem, calls := counting(infer.Problem{Prior: normalPrior(2, 1), LogLikelihood: fail})
		if _, err := infer.Posterior(t.Context(), problem, infer.Options{}); err == nil || !strings.Contains(err.Error(), want) || calls.Load() > 600 {
			t.Errorf("got %v after %d calls, want an error with %q", err, calls.Load(), want)
		}
	}
}
