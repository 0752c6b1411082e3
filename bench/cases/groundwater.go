package cases

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"

	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// LoadControl reads a PEST project whose reference.json has the moments of its forecasts, and of its parameters' logarithms.
func LoadControl(ctx context.Context, path string) (Case, error) {
	c, err := loadProblem(ctx, path)
	if err != nil {
		return Case{}, err
	}
	loaded, err := problem.Load(path)
	if err != nil {
		return Case{}, err
	}
	text, err := os.ReadFile(filepath.Join(filepath.Dir(path), "reference.json"))
	if err != nil {
		return Case{}, err
	}
	var reference struct {
		LogEvidence float64            `json:"log_evidence"`
		Parameters  map[string]Moments `json:"log10_parameters"`
		Forecasts   map[string]Moments `json:"forecasts"`
	}
	if err := json.Unmarshal(text, &reference); err != nil {
		return Case{}, fmt.Errorf("the reference of %s: %w", path, err)
	}
	truth := Truth{LogEvidence: reference.LogEvidence, Parameters: reference.Parameters, isLog10: true, forecasts: map[int]Moments{}}
	for name, moments := range reference.Forecasts {
		truth.forecasts[slices.Index(loaded.RowNames, name)] = moments
	}
	truth.perfectFit = new(c.Problem.Observe(make([]float64, len(c.Problem.Prior.Names())), loaded.Observed()[0].Values))
	c.Truth = func() Truth { return truth }
	return c, nil
}

// Deviations returns each mean's error in true standard deviations, and each standard deviation over the true one.
func (t Truth) Deviations(names []string, result *infer.Result) (means, ratios []float64) {
	for k, name := range names {
		if want, isKnown := t.Parameters[name]; isKnown {
			got := result.Summarize(func(x []float64) float64 {
				if t.isLog10 {
					return math.Log10(x[k])
				}
				return x[k]
			})
			means, ratios = append(means, math.Abs(got.Mean-want.Mean)/want.SD), append(ratios, got.SD/want.SD)
		}
	}
	return means, ratios
}

// Fit returns the median sum of squared residuals of a result's runs, and the worst forecast's error in its true
// standard deviations. They are NaN for a truth that knows neither.
func (t Truth) Fit(result *infer.Result) (phi, forecast float64) {
	draws := slices.DeleteFunc(slices.Clone(result.Points), func(p infer.Point) bool { return !(p.LogWeight > -700) })
	if t.perfectFit == nil || len(draws) == 0 {
		return math.NaN(), math.NaN()
	}
	for k, want := range t.forecasts {
		var sum, total float64
		for _, p := range draws {
			// A cell that has run dry has no head.
			if math.Abs(p.Predictions[k]) < 1e29 {
				sum, total = sum+math.Exp(p.LogWeight)*p.Predictions[k], total+math.Exp(p.LogWeight)
			}
		}
		forecast = max(forecast, math.Abs(sum/total-want.Mean)/want.SD)
	}
	slices.SortFunc(draws, func(a, b infer.Point) int { return cmp.Compare(a.LogLikelihood, b.LogLikelihood) })
	return 2 * (*t.perfectFit - draws[len(draws)/2].LogLikelihood), forecast
}
