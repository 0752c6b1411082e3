//go:build !race

package infer_test

import (
	"errors"
	"math"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"

	"github.com/knothe-maps/knothe/pkg/dist"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// shifted observes two parameters as datum, with noise 0.1, through a model that adds bias.
func shifted(prior infer.Prior, datum, bias float64) infer.Problem {
	return infer.Problem{
		Prior:   prior,
		Predict: func(x []float64) ([]float64, error) { return []float64{x[0] + bias, x[1]}, nil },
		Observe: func(_, y []float64) float64 {
			return dist.Normal(y[0], 0.1).LogProb(datum) + dist.Normal(y[1], 0.1).LogProb(1)
		},
	}
}

func twoPriors(first dist.Distribution) *dist.Prior {
	return must(dist.NewPrior(dist.Scalar("a", first), dist.Scalar("b", dist.Normal(0, 3))))
}

// wantFirst compares the first parameter and the evidence with the closed form for its normal prior.
func wantFirst(t *testing.T, result *infer.Result, priorMean, priorSD, datum float64) {
	t.Helper()
	variance := 1 / (1/(priorSD*priorSD) + 100)
	mean, sd := variance*(priorMean/(priorSD*priorSD)+100*datum), math.Sqrt(variance)
	logEvidence := dist.Normal(priorMean, math.Hypot(priorSD, 0.1)).LogProb(datum) + dist.Normal(0, math.Hypot(3, 0.1)).LogProb(1)
	got := result.Summarize(func(x []float64) float64 { return x[0] })
	if result.Status != infer.Converged || math.Abs(got.Mean-mean) > 2*result.Accuracy*sd || math.Abs(got.SD/sd-1) > 2*result.Accuracy ||
		math.Abs(result.LogEvidence-logEvidence) > 4*result.LogEvidenceSE {
		t.Errorf("%s with %+v and evidence %g ± %g, want %g ± %g and %g", result.Status, got, result.LogEvidence, result.LogEvidenceSE, mean, sd, logEvidence)
	}
}

func TestAnEarlierRunSavesRunsAndLeavesTheAnswerRight(t *testing.T) {
	wide := twoPriors(dist.Normal(0, 3))
	first := stored(t, infer.Options{Seed: 1})
	before, calls := counting(shifted(wide, 1, 0))
	original := must(infer.Posterior(t.Context(), before, first))
	fresh := calls.Load()
	for name, c := range map[string]struct {
		priorMean, priorSD, datum, bias, accuracy float64
		most                                      int64
	}{
		"nothing changed":         {0, 3, 1, 0, 0, 0},
		"a datum moves one sd":    {0, 3, 1.1, 0, 0, 1000},
		"the same, to 0.1":        {0, 3, 1.1, 0, 0.1, 100},
		"a prior moves it one sd": {1.2, 0.1, 1, 0, 0, 1000},
		"that, to 0.1":            {1.2, 0.1, 1, 0, 0.1, 100},
		"a datum moves fifty sd":  {0, 3, 6, 0, 0, fresh},
		"the model moves one sd":  {0, 3, 1, 0.1, 0, fresh - 1},
		"the model moves far":     {0, 3, 1, 5, 0, fresh * 6 / 5},
	} {
		t.Run(name, func(t *testing.T) {
			options := stored(t, infer.Options{Seed: 1, Accuracy: c.accuracy, Earlier: infer.Earlier{Store: first.Store, IsStale: c.bias != 0}})
			if c.priorSD != 3 {
				options.Earlier.Prior = wide
			}
			problem, calls := counting(shifted(twoPriors(dist.Normal(c.priorMean, c.priorSD)), c.datum, c.bias))
			result := must(infer.Posterior(t.Context(), problem, options))
			wantFirst(t, result, c.priorMean, c.priorSD, c.datum-c.bias)
			t.Logf("%d calls, %d reused", calls.Load(), result.Reused)
			if calls.Load() > c.most || (result.Reused == 0) != (c.bias != 0) || c.most == 0 && !reflect.DeepEqual(result.Draws, original.Draws) {
				t.Errorf("%d calls, want at most %d; %d reused, in the rounds %+v", calls.Load(), c.most, result.Reused, result.Rounds)
			}
		})
	}
}

func TestAWiderPriorGetsTheMassThatEarlierDrawsCouldNotReach(t *testing.T) {
	for name, c := range map[string]struct {
		predict            func(float64) float64
		low, wider, middle float64
	}{
		"beyond a bound": {func(a float64) float64 { return a }, 1, 0.95, 1},
		"in a new mode":  {math.Abs, 0, -3, 0},
	} {
		t.Run(name, func(t *testing.T) {
			problemFrom := func(low float64) infer.Problem {
				p := shifted(twoPriors(dist.Uniform(low, 3)), 1, 0)
				p.Predict = func(x []float64) ([]float64, error) { return []float64{c.predict(x[0]), x[1]}, nil }
				return p
			}
			first := stored(t, infer.Options{Seed: 1, ESS: 1000})
			must(infer.Posterior(t.Context(), problemFrom(c.low), first))
			result := must(infer.Posterior(t.Context(), problemFrom(c.wider), infer.Options{Seed: 1, ESS: 1000, Earlier: infer.Earlier{Store: first.Store, Prior: problemFrom(c.low).Prior}}))
			below := result.Summarize(func(x []float64) float64 { return max(0, math.Copysign(1, c.middle-x[0])) }).Mean
			// Half a sd holds 0.1915 of a normal's mass.
			if want := map[float64]float64{1: 0.1915 / 0.6915, 0: 0.5}[c.middle]; result.Status != infer.Converged || math.Abs(below-want) > 0.05 {
				t.Errorf("%s with %.3f of the mass on the new ground, want %.3f", result.Status, below, want)
			}
		})
	}
}

func TestRunsFromElsewhereTrainButAreNoDraws(t *testing.T) {
	problem, rng := shifted(twoPriors(dist.Normal(0, 3)), 1, 0), rand.New(rand.NewPCG(1, 1))
	runs := make([]infer.Point, 300)
	for i := range runs {
		runs[i].X = []float64{3 * rng.NormFloat64(), 3 * rng.NormFloat64()}
		runs[i].Predictions = must(problem.Predict(runs[i].X))
	}
	alone := must(infer.Posterior(t.Context(), problem, infer.Options{Seed: 1, ESS: 300}))
	result := must(infer.Posterior(t.Context(), problem, infer.Options{Seed: 1, ESS: 300, Earlier: infer.Earlier{Runs: runs}}))
	wantFirst(t, result, 0, 3, 1)
	if result.Reused != len(runs) || !math.IsNaN(result.Points[0].LogWeight) || len(result.Points)-result.Reused >= len(alone.Points) {
		t.Errorf("%d points, of which %d are reused, against %d", len(result.Points), result.Reused, len(alone.Points))
	}
}

func TestAStoreOfAnotherPriorOrVersionIsRefused(t *testing.T) {
	problem, options := shifted(twoPriors(dist.Normal(0, 3)), 1, 0), stored(t, infer.Options{MaxEvaluations: 8})
	problem.Version = "coarse mesh"
	must(infer.Posterior(t.Context(), problem, options))
	refined, narrowed := problem, problem
	refined.Version, narrowed.Prior = "fine mesh", twoPriors(dist.Normal(0, 2.9))
	for want, other := range map[string]infer.Problem{"another version": refined, "another prior": narrowed} {
		if _, err := infer.Posterior(t.Context(), other, options); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	must(infer.Posterior(t.Context(), problem, options))
}

func TestRetriedFailuresStayMended(t *testing.T) {
	working, calls := counting(shifted(twoPriors(dist.Normal(0, 3)), 1, 0))
	broken, options := working, stored(t, infer.Options{Seed: 1, ESS: 300})
	broken.Predict = func(x []float64) ([]float64, error) {
		if x[0] > 1 {
			return nil, errors.New("no licence")
		}
		return working.Predict(x)
	}
	wantWarning(t, must(infer.Posterior(t.Context(), broken, options)), infer.Unreliable, "no licence")
	wantWarning(t, must(infer.Posterior(t.Context(), working, options)), infer.Unreliable, "no licence")
	options.RetryFailed = true
	wantFirst(t, must(infer.Posterior(t.Context(), working, options)), 0, 3, 1)
	before := calls.Load()
	options.RetryFailed = false
	if wantFirst(t, must(infer.Posterior(t.Context(), working, options)), 0, 3, 1); calls.Load() != before {
		t.Errorf("%d more calls", calls.Load()-before)
	}
}
