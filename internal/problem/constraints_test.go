package problem

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/knothe-maps/knothe/pkg/infer"
)

var ordered = files{"problem.yaml": `parameters:
  a: normal(0, 1)
  b: normal(0, 1)
  c: normal(0, 1)
derived:
  gap: b - c
constraints: [max(a, -99) > b, gap > 0]
log_likelihood: -(a^2 + b^2 + c^2)/2
`}

// The posterior is that of three sorted normals of variance 1/2, and the evidence is as without the constraints.
func TestConstraintsCutThePriorAndNormaliseIt(t *testing.T) {
	p := ordered.load(t)
	local, stop := p.Local(t.Context(), nil)
	defer stop()
	result, err := infer.Posterior(t.Context(), local, infer.Options{Seed: 1, ESS: 1000})
	if err != nil {
		t.Fatal(err)
	}
	p.Renormalise(result)
	largest, want := result.Summarize(func(x []float64) float64 { return x[0] }), 1.5/math.Sqrt(2*math.Pi)
	if math.Abs(largest.Mean-want) > 0.06 || math.Abs(result.LogEvidence+1.5*math.Ln2) > 0.1 {
		t.Errorf("the largest has the mean %g, want %g; the log evidence is %g, want %g", largest.Mean, want, result.LogEvidence, -1.5*math.Ln2)
	}
}

func TestDrawsOfACutPriorAreItsOwn(t *testing.T) {
	const n = 4000
	p, rng := ordered.load(t), rand.New(rand.NewPCG(1, 1))
	stored, simulated := restored(t, p.Parameters), p.Simulation().Prior
	for name, draw := range map[string]func() []float64{
		"stored": func() []float64 { return stored.Draw(rng) },
		"simulated": func() []float64 {
			x := make([]float64, 3)
			simulated.FromNormal(x, []float64{rng.NormFloat64(), rng.NormFloat64(), rng.NormFloat64()})
			return x
		},
	} {
		mean := 0.0
		for range n {
			x := draw()
			if mean += x[0] / n; !(x[0] > x[1] && x[1] > x[2]) {
				t.Fatalf("%s: drew %v", name, x)
			}
		}
		if want := 1.5 / math.Sqrt(math.Pi); math.Abs(mean-want) > 0.04 {
			t.Errorf("%s: the largest has the mean %g, want %g", name, mean, want)
		}
	}
}

func TestTheModelIsNotAskedOutsideTheConstraints(t *testing.T) {
	p := files{"problem.yaml": "parameters:\n  a: normal(0, 1)\n  x[2]: normal(0, 1)\nconstraints:\n  - x > a\n  - log(a) < 1\nmodel:\n  command: [no-such-program]\n"}.load(t)
	for _, x := range [][]float64{{1, 2, 0}, {3, 4, 4}, {-1, 0, 0}} {
		wantScore(t, p, math.Inf(-1), x...)
	}
}

func TestConstraintsAndTheirConstantsArePartOfTheFingerprint(t *testing.T) {
	checkEdits(t, ordered, []edit{
		{"problem.yaml", "gap > 0", "gap > 0.1", model}, {"problem.yaml", "b - c", "c - b", model}, {"problem.yaml", "gap > 0", "gap>0.0", nothing},
	})
}

func TestFaultsOfConstraints(t *testing.T) {
	const written = "[max(a, -99) > b, gap > 0]"
	checkFaults(t, ordered, "problem.yaml", []fault{
		{written, "\n  - a > b\n  - a - b", at(9), "is no comparison"},
		{written, "[a == b]", at(7), "no chance to hold exactly"},
		{written, "[a > d]", at(7), `unknown name "d"`},
		{written, "[2 > 1]", at(7), "uses no parameter"},
		{written, "[a > b, b > a]", at(7), "hold at 0 of"},
		{written, "{a: b}", at(7), "a list of comparisons"},
		{written, "[a > prediction]", at(7), `"prediction"`},
	})
}
