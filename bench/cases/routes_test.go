//go:build !race

package cases_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/knothe-maps/knothe/bench/cases"
	"github.com/knothe-maps/knothe/pkg/infer"
)

func named(all []cases.Case, name string) cases.Case {
	return all[slices.IndexFunc(all, func(c cases.Case) bool { return c.Name == name })]
}

func TestEachKindOfProblemTakesItsRoute(t *testing.T) {
	heat := func(t *testing.T) cases.Case { return load(t, "heat-32/problem.yaml") }
	from := func(all []cases.Case, name string) func(*testing.T) cases.Case {
		return func(*testing.T) cases.Case { return named(all, name) }
	}
	sir := func(t *testing.T) cases.Case { return load(t, "sir/problem.yaml") }
	for _, kind := range []struct {
		name    string
		load    func(*testing.T) cases.Case
		options infer.Options
		want    string
	}{
		{"predictions", sir, infer.Options{ESS: 300}, "explore, surrogate"},
		{"a guess", sir, infer.Options{ESS: 300, Guess: []float64{0.1, 1}}, "explore, guess, surrogate"},
		{"a schedule", sir, infer.Options{ESS: 300, Schedule: []float64{0.1, 1}, SamplesPerLayer: 200, MaxEvaluations: 500}, "schedule"},
		{"a log-likelihood", from(cases.Shapes(), "thin-ridge"), infer.Options{ESS: 300}, "explore, cover, temper"},
		{"a log-likelihood and few runs", from(cases.Shapes(), "thin-ridge"), infer.Options{Accuracy: 0.2, MaxEvaluations: 600}, "explore, likelihood surrogate"},
		{"a lost mode", from(cases.Shapes(), "narrow-beside-wide-4"), infer.Options{}, "explore, cover, temper, search, temper"},
		{"a ridge", func(t *testing.T) cases.Case { return load(t, "not-identifiable/problem.yaml") }, infer.Options{MaxEvaluations: 9000}, "optimise, chains"},
		{"small batches", heat, infer.Options{Batch: 32, MaxEvaluations: 256}, "explore, surrogate"},
		{"mostly failures", func(t *testing.T) cases.Case {
			c := heat(t)
			predict := c.Problem.Predict
			c.Problem.Predict = func(x []float64) ([]float64, error) {
				if x[31] < 0.7 {
					return nil, errors.New("no solution")
				}
				return predict(x)
			}
			return c
		}, infer.Options{RejectFailures: true, MaxEvaluations: 700}, "explore, surrogate"},
		{"a linear field", from(cases.Fields(), "linear-1024"), infer.Options{MaxEvaluations: 300}, "linearise, normal"},
		{"a bent field", from(cases.Fields(), "transient-flow"), infer.Options{MaxEvaluations: 300}, "linearise, ensemble"},
	} {
		t.Run(kind.name, func(t *testing.T) {
			t.Parallel()
			c := kind.load(t)
			c.Options = kind.options
			result, total := solve(t, c), 0
			var stages []string
			for _, s := range result.Route {
				if stages, total = append(stages, s.Name), total+s.Evaluations; s.Reason == "" {
					t.Errorf("%s ended for no reason", s.Name)
				}
			}
			// Whether a search that finds nothing needs any run is a matter of chance.
			got := strings.Join(stages, ", ")
			rest, isFollowed := strings.CutPrefix(got, kind.want)
			isRight := isFollowed && !strings.Contains(rest, "network") || strings.HasSuffix(got, kind.want)
			if !isRight || total != len(result.Points) {
				t.Errorf("the route is %+v, want %s and %d evaluations", result.Route, kind.want, len(result.Points))
			}
		})
	}
}

func TestRandomProblemsAreNotWrongAndConverged(t *testing.T) {
	var tally cases.Tally
	for _, family := range cases.Families() {
		for seed, accuracy := range []float64{0, 0.1} {
			c := family.Draw(uint64(1 + seed))
			if c.Options.Accuracy = accuracy; tally.Add(c, solve(t, c)) {
				t.Errorf("%s is wrong and converged on seed %d", c.Name, c.Options.Seed)
			}
		}
	}
	if tally.Converged < tally.Runs-1 || 10*tally.Within < 8*tally.Means {
		t.Errorf("%+v", tally)
	}
}

func TestAPeakInTheMiddleOfAHillIsFound(t *testing.T) {
	c := load(t, "peak-in-a-hill/problem.yaml")
	for seed := range uint64(4) {
		c.Options.Seed, c.Options.Accuracy = 1+seed, 0.1
		if new(cases.Tally).Add(c, solve(t, c)) {
			t.Errorf("it is wrong and converged on seed %d", c.Options.Seed)
		}
	}
}
