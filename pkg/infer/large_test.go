//go:build !race

package infer_test

import (
	"context"
	"errors"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/dist"
	"github.com/knothe-maps/knothe/pkg/infer"
)

const unknowns, readings, readingNoise = 132, 4, 0.01

// bowl reads x[j] + bend·x[j+4]² as 1, for four j, among standard normals. That has a closed form but for one integral.
type bowl struct{ bend float64 }

func (b bowl) predict(x []float64) ([]float64, error) {
	predictions := make([]float64, readings)
	for j := range predictions {
		predictions[j] = x[j] + b.bend*x[j+readings]*x[j+readings]
	}
	return predictions, nil
}

func misfitOf(predictions []float64) (sum float64) {
	for _, v := range predictions {
		sum += (v - 1) * (v - 1) / (readingNoise * readingNoise)
	}
	return sum
}

func (b bowl) problem(t *testing.T) infer.Problem {
	t.Helper()
	prior, err := dist.NewPrior(dist.Vector("x", unknowns, dist.Normal(0, 1)))
	if err != nil {
		t.Fatal(err)
	}
	return infer.Problem{Prior: prior, Predict: b.predict, Observe: func(_, predictions []float64) float64 { return -misfitOf(predictions) / 2 }}
}

// exact returns the mean and sd of x[0], the sd of x[4], and the log evidence.
func (b bowl) exact() (mean, sd, bentSD, logEvidence float64) {
	const step, variance = 0.01, 1 + readingNoise*readingNoise
	var mass, square float64
	for w := -8.0; w < 8; w += step {
		rest := 1 - b.bend*w*w
		p := step * math.Exp(-w*w/2-rest*rest/(2*variance)) / math.Sqrt(2*math.Pi) * readingNoise / math.Sqrt(variance)
		mass, mean, square, bentSD = mass+p, mean+p*rest/variance, square+p*(rest*rest/variance+readingNoise*readingNoise)/variance, bentSD+p*w*w
	}
	mean /= mass
	return mean, math.Sqrt(square/mass - mean*mean), math.Sqrt(bentSD / mass), readings * math.Log(mass)
}

func posteriorOf(t *testing.T, p infer.Problem, o infer.Options) *infer.Result {
	t.Helper()
	result, err := infer.Posterior(t.Context(), p, o)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func stagesOf(r *infer.Result) (names []string) {
	for _, s := range r.Route {
		names = append(names, s.Name)
	}
	return names
}

func summaryOf(r *infer.Result, k int) infer.Summary {
	return r.Summarize(func(x []float64) float64 { return x[k] })
}

func TestALinearModelIsConfirmedByItsNormalApproximation(t *testing.T) {
	r := posteriorOf(t, bowl{}.problem(t), infer.Options{Seed: 1, Accuracy: 0.1})
	mean, sd, _, logEvidence := bowl{}.exact()
	if r.Status != infer.Converged || !slices.Equal(stagesOf(r), []string{"linearise", "normal"}) || len(r.Points) > 600 {
		t.Fatalf("%s by %+v: %q", r.Status, r.Route, r.Warnings)
	}
	if got := summaryOf(r, 0); math.Abs(got.Mean-mean) > 0.1*sd || math.Abs(got.SD/sd-1) > 0.06 || math.Abs(r.LogEvidence-logEvidence) > 0.01 {
		t.Errorf("got %+v and the log evidence %g, want %g ± %g and %g", got, r.LogEvidence, mean, sd, logEvidence)
	}
}

func TestAWeightedEnsembleMatchesTheClosedForm(t *testing.T) {
	b := bowl{bend: 0.15}
	r := posteriorOf(t, b.problem(t), infer.Options{Seed: 1, ESS: 500})
	mean, sd, bentSD, logEvidence := b.exact()
	if r.Status != infer.Converged || !slices.Equal(stagesOf(r), []string{"linearise", "weighted ensemble"}) {
		t.Fatalf("%s by %+v: %q", r.Status, r.Route, r.Warnings)
	}
	if got, bent := summaryOf(r, 0), summaryOf(r, readings); math.Abs(got.Mean-mean) > 0.18*sd || math.Abs(got.SD/sd-1) > 0.25 || math.Abs(bent.SD/bentSD-1) > 0.13 {
		t.Errorf("got %+v and %+v, want %g ± %g and an sd of %g", got, bent, mean, sd, bentSD)
	}
	if math.Abs(r.LogEvidence-logEvidence) > 4*r.LogEvidenceSE || r.LogEvidenceSE > 0.05 {
		t.Errorf("the log evidence is %g ± %g, want %g", r.LogEvidence, r.LogEvidenceSE, logEvidence)
	}
}

func TestAnEnsembleFitsTheDataWhateverTheSimulatorsFlaws(t *testing.T) {
	b := bowl{bend: 0.15}
	changed := func(change func(x []float64, j int, v float64) float64) func([]float64) ([]float64, error) {
		return func(x []float64) ([]float64, error) {
			predictions, _ := b.predict(x)
			for j, v := range predictions {
				predictions[j] = change(x, j, v)
			}
			return predictions, nil
		}
	}
	for name, predict := range map[string]func([]float64) ([]float64, error){
		"none":         b.predict,
		"three digits": changed(func(_ []float64, _ int, v float64) float64 { return math.Round(v*100) / 100 }),
		"jitter": changed(func(x []float64, j int, v float64) float64 {
			return v + readingNoise*(scramble([]float64{floats.Sum(x[j:])})-0.5)
		}),
		"a jump": changed(func(x []float64, _ int, v float64) float64 { return v + 0.2*math.Floor(max(0, min(1, 1+x[20]-0.15))) }),
		"bounds": changed(func(x []float64, j int, v float64) float64 { return v - x[j] + 1.05*math.Erf(x[j]/math.Sqrt2) }),
		"crashes": func(x []float64) ([]float64, error) {
			if scramble([]float64{floats.Sum(x)}) < 0.1 {
				return nil, errors.New("crashed")
			}
			return b.predict(x)
		},
	} {
		t.Run(name, func(t *testing.T) {
			p := b.problem(t)
			p.Predict = predict
			r := posteriorOf(t, p, infer.Options{Seed: 1, MaxEvaluations: 600})
			var misfits []float64
			for _, point := range r.Points {
				if !math.IsNaN(point.LogWeight) {
					misfits = append(misfits, misfitOf(point.Predictions))
				}
			}
			slices.Sort(misfits)
			if r.Status != infer.Budget || r.DrawsFrom != infer.FromEnsemble || len(misfits) < 24 || !strings.Contains(strings.Join(r.Warnings, ""), "not weighed") {
				t.Fatalf("%s with %d draws from %s by %+v: %q", r.Status, len(misfits), r.DrawsFrom, r.Route, r.Warnings)
			}
			if median, free := misfits[len(misfits)/2], summaryOf(r, 100); median > 2*readings || math.Abs(free.Mean) > r.Accuracy || math.Abs(free.SD-1) > 0.35 {
				t.Errorf("the median misfit is %g, and a free parameter %+v with an accuracy of %g", median, free, r.Accuracy)
			}
		})
	}
}

func TestTheNoiseOfALargeProblemMayBeUnknownOrCorrelated(t *testing.T) {
	// Each of the first ten parameters is read six times. Given the noise, all is normal.
	const seen, repeats = 10, 6
	data := make([]float64, seen*repeats)
	for i := range data {
		data[i] = math.Sin(float64(i%seen)) + 0.1*math.Sqrt2*math.Cos(float64(i*i))
	}
	for name, correlation := range map[string]float64{"unknown": 0, "correlated": 0.7} {
		t.Run(name, func(t *testing.T) {
			p := bowl{}.problem(t)
			p.Predict = func(x []float64) ([]float64, error) { return slices.Repeat(x[:seen], repeats), nil }
			p.Observe = func(x, predictions []float64) (sum float64) {
				noise, before := 0.1, 0.0
				if correlation == 0 {
					noise = 0.3 * math.Exp(x[unknowns-1])
				}
				for i, v := range predictions {
					innovation := (v - data[i] - correlation*before) / noise
					sum, before = sum-innovation*innovation/2-math.Log(noise), v-data[i]
				}
				return sum
			}
			capped := posteriorOf(t, p, infer.Options{Seed: 1, MaxEvaluations: 300})
			// Few parameters that matter make a small problem, which takes another route.
			small := p
			small.Prior, _ = dist.NewPrior(dist.Vector("x", seen+1, dist.Normal(0, 1)))
			small.Observe = func(x, predictions []float64) float64 {
				return p.Observe(append(make([]float64, unknowns-1), x[seen]), predictions)
			}
			want := posteriorOf(t, small, infer.Options{Seed: 1, ESS: 200})
			for k, own := range map[int]int{3: 3, unknowns - 1: seen} {
				if got, want := summaryOf(capped, k), summaryOf(want, own); math.Abs(got.Mean-want.Mean) > 0.5*want.SD || math.Abs(got.SD/want.SD-1) > 0.4 {
					t.Errorf("parameter %d is %+v by %+v, want %+v", k, got, capped.Route, want)
				}
			}
		})
	}
}

func TestALargeRunResumesToTheSameDrawsAndExtends(t *testing.T) {
	p := bowl{bend: 0.15}.problem(t)
	whole := posteriorOf(t, p, infer.Options{Seed: 2, MaxEvaluations: 300})
	store, err := artifact.NewDirStore(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	options := infer.Options{Seed: 2, MaxEvaluations: 300}
	options.Store = store
	for _, stop := range []int{20, 100, 220} {
		ctx, cancel := context.WithCancel(t.Context())
		options.Progress = func(p infer.Progress) {
			if p.Evaluations >= stop {
				cancel()
			}
		}
		_, err := infer.Posterior(ctx, p, options)
		if cancel(); err == nil {
			t.Fatalf("the run went on after %d evaluations", stop)
		}
		interim := options
		if interim.Interim, interim.Progress = true, nil; len(posteriorOf(t, p, interim).Draws) == 0 {
			t.Errorf("there are no interim draws after %d evaluations", stop)
		}
	}
	if options.Progress = nil; !reflect.DeepEqual(posteriorOf(t, p, options).Draws, whole.Draws) {
		t.Error("the interruptions changed the draws")
	}
	options.MaxEvaluations = 1000
	if more := posteriorOf(t, p, options); !slices.Equal(stagesOf(more), []string{"linearise", "ensemble", "linearise", "ensemble"}) || !(more.Accuracy < whole.Accuracy) {
		t.Errorf("a higher cap gave an accuracy of %g after %g, by %+v", more.Accuracy, whole.Accuracy, more.Route)
	}
	options.MaxEvaluations, options.ESS = 0, 100
	if last := posteriorOf(t, p, options); last.Status != infer.Converged || last.DrawsFrom != infer.FromModel {
		t.Errorf("without a cap it is %s by %+v", last.Status, last.Route)
	}
}

func TestNoCapLeavesALargeProblemWithOneDraw(t *testing.T) {
	for _, most := range []int{8, 15, 30, 45, 80} {
		r := posteriorOf(t, bowl{bend: 0.15}.problem(t), infer.Options{Seed: 1, MaxEvaluations: most})
		if r.Status != infer.Budget || len(r.Points) != most || !(summaryOf(r, 100).SD > 0.3) {
			t.Errorf("a cap of %d: %s after %d runs, and a free parameter is %+v", most, r.Status, len(r.Points), summaryOf(r, 100))
		}
	}
}

func TestAnEditOfALargeProblemKeepsItsJacobianAndItsRoute(t *testing.T) {
	p, options := bowl{}.problem(t), stored(t, infer.Options{Seed: 1, Accuracy: 0.1})
	fresh := posteriorOf(t, p, options)
	p.Observe = func(_, predictions []float64) float64 { return -misfitOf(predictions) / 8 }
	edited := posteriorOf(t, p, infer.Options{Seed: 1, Accuracy: 0.1, Earlier: infer.Earlier{Store: options.Store}})
	runs, sd := len(edited.Points)-edited.Reused, summaryOf(edited, 0).SD
	if edited.Status != infer.Converged || !slices.Equal(stagesOf(edited), stagesOf(fresh)) || 2*runs > len(fresh.Points) || math.Abs(sd/(2*readingNoise)-1) > 0.06 {
		t.Errorf("%s with an sd of %g by %+v, after %+v", edited.Status, sd, edited.Route, fresh.Route)
	}
}
