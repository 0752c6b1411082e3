// Package cases holds problems with known answers, for benchmarks and tests.
package cases

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"slices"

	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// Case is a problem and the means to know its answer.
type Case struct {
	Name    string
	Problem infer.Problem
	Options infer.Options
	// Truth may take a few seconds.
	Truth func() Truth
}

// Truth is a known answer, in the form of a reference.json.
type Truth struct {
	LogEvidence float64            `json:"log_evidence"`
	Tolerance   float64            `json:"log_evidence_tolerance"`
	Budget      int                `json:"evaluation_budget"`
	Parameters  map[string]Moments `json:"parameters"`
	// BestFit is the log-likelihood of a published fit.
	BestFit float64 `json:"best_log_likelihood,omitempty"`
	// derived computes the Parameters that are derived quantities.
	derived *problem.Parameters
	// These are for a PEST project: the forecasts by their places among the predictions, and the log-likelihood with no residual.
	isLog10    bool
	forecasts  map[int]Moments
	perfectFit *float64
}

// Moments describe one parameter.
type Moments struct {
	Mean float64 `json:"mean"`
	SD   float64 `json:"sd"`
	// Q05 and Q95, if given, judge the spread in place of SD.
	Q05 float64 `json:"q05,omitempty"`
	Q95 float64 `json:"q95,omitempty"`
}

// Errors are a result's distances from the truth.
type Errors struct {
	// Mean is the worst in true standard deviations, and SD and Width, of the 90% interval, the worst as a share.
	Mean, SD, Width float64
	LogEvidence     float64
}

// TruthOf takes a result for the truth.
func TruthOf(names []string, result *infer.Result) Truth {
	truth := Truth{LogEvidence: result.LogEvidence, Tolerance: evidenceTolerance, Parameters: map[string]Moments{}}
	for k, name := range names {
		got := result.Summarize(func(x []float64) float64 { return x[k] })
		truth.Parameters[name] = Moments{Mean: got.Mean, SD: got.SD}
	}
	return truth
}

// Compare measures a result against the truth.
func (t Truth) Compare(names []string, result *infer.Result) Errors {
	e := Errors{LogEvidence: result.LogEvidence - t.LogEvidence}
	all := names
	if t.derived != nil {
		all = slices.Concat(names, t.derived.DerivedNames())
	}
	values := make([]float64, len(all))
	for k, name := range all {
		want, isKnown := t.Parameters[name]
		if !isKnown {
			continue
		}
		got := result.Summarize(func(x []float64) float64 {
			if k < len(x) {
				return x[k]
			}
			t.derived.Derive(values, x)
			return values[k-len(x)]
		})
		e.Mean = max(e.Mean, math.Abs(got.Mean-want.Mean)/want.SD)
		if want.Q95 > want.Q05 {
			e.Width = max(e.Width, math.Abs((got.Q95-got.Q05)/(want.Q95-want.Q05)-1))
		} else {
			e.SD = max(e.SD, math.Abs(got.SD/want.SD-1))
		}
	}
	return e
}

// Allows says that errors are small enough for a result to match. An accuracy as the goal asks for less.
func (t Truth) Allows(e Errors, o infer.Options) bool {
	if o.Accuracy > 0 {
		return e.Mean <= 2*o.Accuracy && max(e.SD, e.Width) <= 0.2
	}
	return e.Mean <= 0.15 && e.SD <= 0.15 && e.Width <= 0.2 && (t.Tolerance == 0 || math.Abs(e.LogEvidence) <= t.Tolerance)
}

// Load reads a problem file, whose truth is the reference.json beside it. Its
// model runs until ctx ends.
func Load(ctx context.Context, path string) (Case, error) {
	c, err := loadProblem(ctx, path)
	if err != nil {
		return Case{}, err
	}
	reference := filepath.Join(filepath.Dir(path), "reference.json")
	text, err := os.ReadFile(filepath.Clean(reference))
	if err != nil {
		return Case{}, err
	}
	var truth Truth
	if err := json.Unmarshal(text, &truth); err != nil {
		return Case{}, fmt.Errorf("%s: %w", reference, err)
	}
	truth.derived, _ = c.Problem.Prior.(*problem.Parameters)
	c.Truth = func() Truth { return truth }
	return c, nil
}

func loadProblem(ctx context.Context, path string) (Case, error) {
	loaded, err := problem.Load(path)
	if err != nil {
		return Case{}, err
	}
	local, stop := loaded.Local(ctx, slog.Default())
	context.AfterFunc(ctx, stop)
	return Case{Name: filepath.Base(filepath.Dir(path)), Problem: local, Options: loaded.Options}, nil
}

// must unwraps what is built from this package's own constants.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
