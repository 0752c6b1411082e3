package problem

import (
	"encoding/json"
	"math"
	"os"
	"reflect"
	"slices"
	"testing"

	"github.com/knothe-maps/knothe/pkg/infer"
)

var hierarchy = files{
	"cov.csv": "4,1.2\n1.2,1\n",
	"problem.yaml": `constants:
  n: 2
  centres: [10, 5*n + 10]
  top: .inf
parameters:
  beta: truncated(normal(0, 1), 0, top)
  gamma: gamma(1, 2)
  x[n]: normal(centres, sd)
  field[2]: multi_normal(x - 1, "cov.csv")
derived:
  sd: 1/sqrt(gamma)
  twice: 2*x
log_likelihood: 0
`,
}

func checkHierarchy(t *testing.T, p *Parameters) {
	t.Helper()
	names := slices.Concat(p.Names(), p.DerivedNames())
	if want := []string{"beta", "gamma", "x[1]", "x[2]", "field[1]", "field[2]", "sd", "twice[1]", "twice[2]"}; !slices.Equal(names, want) {
		t.Fatalf("the names are %v", names)
	}
	got := make([]float64, len(names))
	p.FromNormal(got[:6], []float64{0, 0, 1, -2, 1, 1})
	p.Derive(got[6:], got[:6])
	sd := 1 / math.Sqrt(math.Ln2/2)
	want := []float64{0.6744897501960817, math.Ln2 / 2, 10 + sd, 20 - 2*sd, 11 + sd, 20.4 - 2*sd, sd, 20 + 2*sd, 40 - 4*sd}
	if !slices.EqualFunc(got, want, func(a, b float64) bool { return math.Abs(a-b) < 1e-11 }) {
		t.Errorf("got %v, want %v", got, want)
	}
	if p.Priors()[3] != "normal(centres, sd)" {
		t.Errorf("the priors are %q", p.Priors())
	}
}

func TestPriorsMayUseVectorsAndEarlierParameters(t *testing.T) {
	checkHierarchy(t, hierarchy.load(t).Parameters)
}

func TestStoredParameters(t *testing.T) {
	stored, err := os.ReadFile("testdata/prior-v1.json")
	if err != nil {
		t.Fatal(err)
	}
	fresh, err := json.Marshal(hierarchy.load(t).Parameters)
	if err != nil {
		t.Fatal(err)
	}
	for _, data := range [][]byte{stored, fresh} {
		p, err := DecodeParameters(data)
		if err != nil {
			t.Fatal(err)
		}
		checkHierarchy(t, p)
	}
	for _, damaged := range []string{"", "{}", `{"parameters": [{"name": "f[1]", "expression": "multi_normal(0, 'parameters.go')"}]}`} {
		if _, err := DecodeParameters([]byte(damaged)); err == nil {
			t.Errorf("%q is accepted", damaged)
		}
	}
}

func TestSettings(t *testing.T) {
	zero := 0.0
	for settings, want := range map[string]infer.Options{
		"": {Seed: 1, ESS: 2000},
		"{seed: 0, ess: 20_000, max_evaluations: 1e6, batch: 64, on_failure: reject}": {ESS: 20000, MaxEvaluations: 1e6, Batch: 64, RejectFailures: true},
		"{schedule: [1/4, 0.5, 1], samples_per_layer: 500, degree: 6, alpha: 0}": {
			Seed: 1, ESS: 2000, Schedule: []float64{0.25, 0.5, 1}, SamplesPerLayer: 500, Degree: 6, Alpha: &zero,
		},
		"\n  schedule: exponential(3, 2)": {Seed: 1, ESS: 2000, Schedule: []float64{0.25, 0.5, 1}},
		"\n  schedule: logarithmic(2, 0)": {Seed: 1, ESS: 2000, Schedule: []float64{0.5, 1}},
	} {
		if got := decay.with(t, "problem.yaml", "derived:", "settings: "+settings+"\nderived:").load(t).Options; !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, want %+v", settings, got, want)
		}
	}
}

func FuzzDecodeParameters(f *testing.F) {
	stored, err := os.ReadFile("testdata/prior-v1.json")
	if err != nil {
		f.Fatal(err)
	}
	f.Add(stored)
	f.Fuzz(func(_ *testing.T, data []byte) {
		if p, err := DecodeParameters(data); err == nil {
			exerciseParameters(p)
		}
	})
}

// exerciseParameters returns the prior's median.
func exerciseParameters(p *Parameters) []float64 {
	x, z := make([]float64, len(p.Names())), make([]float64, len(p.Names()))
	p.FromNormal(x, z)
	p.ToNormal(z, x)
	p.LogProb(x)
	p.Derive(make([]float64, len(p.DerivedNames())), x)
	return x
}
