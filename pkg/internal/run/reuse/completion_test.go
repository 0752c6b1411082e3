//go:build !race

package reuse_test

import (
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/dist"
	"github.com/knothe-maps/knothe/pkg/infer"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// namedPrior has independent standard normal parameters. With "scale" among them, b has the sd exp(scale/2).
type namedPrior []string

func (p namedPrior) Names() []string { return p }

func (p namedPrior) FromNormal(x, z []float64) {
	if copy(x, z); slices.Contains(p, "scale") {
		x[slices.Index(p, "b")] *= math.Exp(p.value(z, "scale") / 2)
	}
}

func (p namedPrior) value(x []float64, name string) float64 {
	if k := slices.Index(p, name); k >= 0 {
		return x[k]
	}
	return 0
}

const rows = 24

// The model is a·cos + b·sin over a whole period, so that its two terms and a constant are orthogonal.
func angle(row int) float64 { return 2 * math.Pi * float64(row) / rows }

func datum(row int) float64 {
	return 0.8*math.Cos(angle(row)) + 1.5*math.Sin(angle(row)) + 0.25*math.Sin(float64(row*row))
}

func noiseSD(logNoise float64) float64 { return 0.2 * math.Exp(logNoise) }

// wave is the problem with some parameters. Its noise is scaled by "noise" or "sigma", and "bias" adds to a.
func wave(calls *atomic.Int64, p namedPrior) infer.Problem {
	return infer.Problem{
		Prior: p,
		Predict: func(x []float64) (y []float64, _ error) {
			calls.Add(1)
			for row := range rows {
				y = append(y, p.value(x, "a")*math.Cos(angle(row))+p.value(x, "b")*math.Sin(angle(row)))
			}
			return y, nil
		},
		Observe: func(x, y []float64) (sum float64) {
			noise, bias := dist.Normal(0, noiseSD(p.value(x, "noise")+p.value(x, "sigma"))), 0.05*p.value(x, "bias")
			for row := range rows {
				sum += noise.LogProb(datum(row) - y[row] - bias*math.Cos(angle(row)))
			}
			return sum
		},
	}
}

// exact integrates a, b and the bias out in closed form, and the noise and the scale on a grid.
func exact(p namedPrior) (means, sds map[string]float64, logEvidence float64) {
	const step, norm = 0.02, rows / 2
	grid := func(isFree bool) (values []float64) {
		for v := -6.0; v < 6 && isFree; v += step {
			values = append(values, v)
		}
		if !isFree {
			return []float64{0}
		}
		return values
	}
	var onCos, onSin, squares float64
	for row := range rows {
		onCos, onSin, squares = onCos+datum(row)*math.Cos(angle(row))/norm, onSin+datum(row)*math.Sin(angle(row))/norm, squares+datum(row)*datum(row)
	}
	squares -= norm * (onCos*onCos + onSin*onSin)
	noises, scales, biasVariance := grid(slices.Contains(p, "noise") || slices.Contains(p, "sigma")), grid(slices.Contains(p, "scale")), 0.0
	if slices.Contains(p, "bias") {
		biasVariance = 0.05 * 0.05
	}
	means, sds = map[string]float64{}, map[string]float64{}
	var total float64
	for _, noise := range noises {
		for _, scale := range scales {
			v, vb := math.Pow(noiseSD(noise), 2), math.Exp(scale)
			va := 1 + biasVariance + v/norm
			w := math.Exp(-squares/(2*v) - (rows-2)/2*math.Log(2*math.Pi*v) - math.Log(norm) +
				dist.Normal(0, math.Sqrt(va)).LogProb(onCos) + dist.Normal(0, math.Sqrt(vb+v/norm)).LogProb(onSin))
			for _, free := range [][]float64{{noise, float64(len(noises))}, {scale, float64(len(scales))}} {
				if free[1] > 1 {
					w *= step * math.Exp(dist.Normal(0, 1).LogProb(free[0]))
				}
			}
			total += w
			for name, m := range map[string][2]float64{
				"a": {onCos / va, 1 - 1/va}, "b": {onSin * vb / (vb + v/norm), vb - vb*vb/(vb+v/norm)},
				"bias": {0.05 * onCos / va, 1 - biasVariance/va}, "noise": {noise}, "sigma": {noise}, "scale": {scale},
			} {
				means[name], sds[name] = means[name]+w*m[0], sds[name]+w*(m[0]*m[0]+m[1])
			}
		}
	}
	for name := range means {
		means[name] /= total
		sds[name] = math.Sqrt(sds[name]/total - means[name]*means[name])
	}
	return means, sds, math.Log(total)
}

func wantExact(t *testing.T, result *infer.Result, p namedPrior) {
	t.Helper()
	means, sds, logEvidence := exact(p)
	for k, name := range p {
		got := result.Summarize(func(x []float64) float64 { return x[k] })
		if math.Abs(got.Mean-means[name]) > 2*result.Accuracy*sds[name] || math.Abs(got.SD/sds[name]-1) > 2*result.Accuracy {
			t.Errorf("%s is %.4g ± %.4g, want %.4g ± %.4g to within %.2g", name, got.Mean, got.SD, means[name], sds[name], result.Accuracy)
		}
	}
	if result.Status != infer.Converged || math.Abs(result.LogEvidence-logEvidence) > 4*result.LogEvidenceSE {
		t.Errorf("%s with the evidence %.4f ± %.4f, want %.4f: %q", result.Status, result.LogEvidence, result.LogEvidenceSE, logEvidence, result.Warnings)
	}
}

func TestRunsAreReusedWhenParametersThatTheModelNeverSeesChange(t *testing.T) {
	for _, c := range []struct {
		accuracy float64
		before   string
		most     map[string]int64
	}{
		// A free scale widens the prior, so the run also takes the usual 256 draws from that.
		{0, "a b", map[string]int64{"bias a noise b": 300, "scale a b": 300 + 256}},
		{0, "a b noise", map[string]int64{"b a": 300, "a b sigma": 0}},
		{0.1, "a b", map[string]int64{"a b noise": 100}},
	} {
		var calls atomic.Int64
		store, before := must(artifact.NewDirStore(t.TempDir())), namedPrior(strings.Fields(c.before))
		first := infer.Options{Seed: 1, ESS: 600, Accuracy: c.accuracy}
		first.Store = artifact.WithPrefix(store, "first")
		paid := len(must(infer.Posterior(t.Context(), wave(&calls, before), first)).Points)
		for names, most := range c.most {
			t.Run(c.before+" to "+names, func(t *testing.T) {
				calls.Store(0)
				now := namedPrior(strings.Fields(names))
				options := infer.Options{Seed: 1, ESS: 600, Accuracy: c.accuracy, Earlier: infer.Earlier{Store: first.Store, Prior: before}}
				options.Store = artifact.WithPrefix(store, strings.Join(now, "-"))
				result := must(infer.Posterior(t.Context(), wave(&calls, now), options))
				wantExact(t, result, now)
				t.Logf("%d new runs, and %d of %d reused", calls.Load(), result.Reused, paid)
				if calls.Load() > most || result.Reused < paid*9/10 {
					t.Errorf("want at most %d new runs; the rounds are %+v", most, result.Rounds)
				}
			})
		}
	}
}

func sizeOf(t *testing.T, dir string) (size int64) {
	err := fs.WalkDir(os.DirFS(dir), ".", func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			size += must(entry.Info()).Size()
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return size
}

func TestAChainOfEditsStoresEachRunOnce(t *testing.T) {
	const forecasts = 1000
	var calls atomic.Int64
	dir, p := t.TempDir(), namedPrior{"a", "b"}
	store, earlier := must(artifact.NewDirStore(dir)), infer.Earlier{}
	for i, folder := range []string{"first", "second", "third"} {
		problem := wave(&calls, p)
		predict, observe := problem.Predict, problem.Observe
		problem.Predict = func(x []float64) ([]float64, error) {
			return append(must(predict(x)), slices.Repeat(x[:1], forecasts)...), nil
		}
		problem.Observe = func(x, y []float64) float64 { return observe(x, y) * (1 + 0.02*float64(i)) }
		problem.Used = func(int) []int { return order.Natural(rows) }
		options := infer.Options{Seed: 1, ESS: 500, Earlier: earlier, HeldPredictions: 10 * forecasts}
		options.Store = artifact.WithPrefix(store, "runs/"+folder)
		result := must(infer.Posterior(t.Context(), problem, options))
		if earlier.Store = options.Store; i > 0 && result.Reused < 500 {
			t.Errorf("the %s run reused %d", folder, result.Reused)
		}
	}
	if size, once := sizeOf(t, dir), calls.Load()*8*(rows+forecasts); size > once*5/4 {
		t.Errorf("the store has %d bytes, for %d of predictions", size, once)
	}
	// A program may open one run's folder as a store.
	count := 0
	for _, runs := range must(infer.Stored(t.Context(), must(artifact.NewDirStore(filepath.Join(dir, "runs", "third"))))) {
		for run, err := range runs {
			if count++; err != nil || run.Predictions[rows+forecasts-1] != run.X[0] {
				t.Fatalf("the run at %v has other predictions: %v", run.X, err)
			}
		}
	}
	if count < 500 {
		t.Errorf("%d runs were read", count)
	}
}
