package infer_test

import (
	"math"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/knothe-maps/knothe/pkg/dist"
	"github.com/knothe-maps/knothe/pkg/infer"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func normalPrior(dim int, sd float64) *dist.Prior {
	return must(dist.NewPrior(dist.Vector("x", dim, dist.Normal(0, sd))))
}

func plain(prior infer.Prior, logLikelihood func(x []float64) float64) infer.Problem {
	return infer.Problem{Prior: prior, LogLikelihood: func(x []float64) (float64, error) { return logLikelihood(x), nil }}
}

// conjugate observes each of dim parameters as 1 with the given noise, under N(0, 3²) priors.
type conjugate struct {
	dim   int
	noise float64
}

func (c conjugate) observe(_, predictions []float64) (sum float64) {
	for _, v := range predictions {
		sum += dist.Normal(v, c.noise).LogProb(1)
	}
	return sum
}

func (c conjugate) plain() infer.Problem {
	return plain(normalPrior(c.dim, 3), func(x []float64) float64 { return c.observe(x, x) })
}

// rough multiplies the likelihood by a wild factor of mean 1, which no surrogate
// can learn, and which changes neither the posterior's moments nor the evidence.
func (c conjugate) rough() infer.Problem {
	return plain(normalPrior(c.dim, 3), func(x []float64) float64 { return c.observe(x, x) + math.Log(2*scramble(x)) })
}

func (c conjugate) predicting() infer.Problem {
	return infer.Problem{Prior: normalPrior(c.dim, 3), Observe: c.observe, Predict: func(x []float64) ([]float64, error) { return x, nil }}
}

func (c conjugate) logEvidence() float64 {
	return float64(c.dim) * dist.Normal(0, math.Hypot(3, c.noise)).LogProb(1)
}

// check compares a result with the closed form, to four standard errors.
func (c conjugate) check(t *testing.T, result *infer.Result) {
	t.Helper()
	if result.Status != infer.Converged || len(result.Warnings) > 0 {
		t.Fatalf("status %s, warnings %q", result.Status, result.Warnings)
	}
	if miss := result.LogEvidence - c.logEvidence(); !(math.Abs(miss) < 4*result.LogEvidenceSE) {
		t.Errorf("the log evidence is off by %g, with a stated error of %g", miss, result.LogEvidenceSE)
	}
	variance := 1 / (1/9.0 + 1/(c.noise*c.noise))
	mean, sd, tolerance := variance/(c.noise*c.noise), math.Sqrt(variance), 4/math.Sqrt(result.ESS)
	for k := range c.dim {
		got := result.Summarize(func(x []float64) float64 { return x[k] })
		if math.Abs(got.Mean-mean) > tolerance*sd || math.Abs(got.SD/sd-1) > tolerance || math.Abs(got.Q95-mean-1.645*sd) > 2.2*tolerance*sd {
			t.Errorf("x[%d] is %+v, want %g ± %g", k+1, got, mean, sd)
		}
	}
}

// counting counts the calls of a problem's model.
func counting(problem infer.Problem) (infer.Problem, *atomic.Int64) {
	calls, counted := new(atomic.Int64), problem
	if problem.Predict != nil {
		counted.Predict = func(x []float64) ([]float64, error) {
			calls.Add(1)
			return problem.Predict(x)
		}
	} else {
		counted.LogLikelihood = func(x []float64) (float64, error) {
			calls.Add(1)
			return problem.LogLikelihood(x)
		}
	}
	return counted, calls
}

func usedPhase(result *infer.Result, phase string) bool {
	for _, round := range result.Rounds {
		if round.Phase == phase {
			return true
		}
	}
	return false
}

func wantWarning(t *testing.T, result *infer.Result, status infer.Status, words string) {
	t.Helper()
	if result.Status != status || !strings.Contains(strings.Join(result.Warnings, "\n"), words) {
		t.Errorf("got %s with %q, want %s with a warning about %q", result.Status, result.Warnings, status, words)
	}
}

// scramble is a repeatable number in [0, 1) that varies wildly with x.
func scramble(x []float64) float64 {
	return float64(math.Float64bits(x[0])*0x9E3779B97F4A7C15>>11) / (1 << 53)
}
