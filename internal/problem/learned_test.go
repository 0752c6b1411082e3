package problem

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat"
)

// bent has a half-normal a, and b normal about a² with the sd 0.3.
func bent(rows int, parameters string) files {
	var table strings.Builder
	rng := rand.New(rand.NewPCG(7, 7))
	for range rows {
		a := math.Abs(rng.NormFloat64())
		fmt.Fprintf(&table, "%g,%g,1,x\n", a*a+0.3*rng.NormFloat64(), a)
	}
	return files{"problem.yaml": "parameters:\n" + parameters + "log_likelihood: -a^2\n", "earlier.csv": "b,a,constant,note\n" + table.String()}
}

func TestALearnedPriorHasTheDensityOfItsDraws(t *testing.T) {
	loaded := bent(1500, "  a: learned(\"earlier.csv\")\n  c: normal(a, 1)\n  b: learned(\"earlier.csv\")\n").load(t).Parameters
	p, rng := restored(t, loaded), rand.New(rand.NewPCG(1, 1))
	var logRatios []float64
	for range 2000 {
		a := math.Abs(rng.NormFloat64())
		x := []float64{a, a, a*a + 0.3*rng.NormFloat64()}
		logRatios = append(logRatios, math.Ln2+logNormalDensity(a, 0, 1)+logNormalDensity(0, 0, 1)+logNormalDensity(x[2], a*a, 0.3)-p.LogProb(x))
		if p.LogProb(x) != loaded.LogProb(x) {
			t.Fatalf("at %v the stored prior has the log density %g, and the loaded one %g", x, p.LogProb(x), loaded.LogProb(x))
		}
	}
	// The best normal prior is off by 0.8, and one that is not normalised could fall below 0.
	if divergence := stat.Mean(logRatios, nil); !(divergence > -0.01 && divergence < 0.08) {
		t.Errorf("the Kullback–Leibler divergence from the truth is %g", divergence)
	}
	x, back := make([]float64, 3), make([]float64, 3)
	for _, z := range [][]float64{{0, 0, 0}, {-5, 1, 2}, {4, 0, -4}} {
		p.FromNormal(x, z)
		p.ToNormal(back, x)
		if wantClose(t, "the normal coordinates", back, z); x[0] <= 0 {
			t.Errorf("a column that was positive gives %g", x[0])
		}
	}
}

func TestFaultsOfLearnedPriors(t *testing.T) {
	base := bent(200, "  a, b: learned(\"earlier.csv\")\n")
	base["map.json"] = `{"format": "other"}`
	checkFaults(t, base, "problem.yaml", []fault{
		{`learned("earlier.csv")`, "normal(0, 1)", at(2), "only learned"},
		{`"earlier.csv"`, "earlier", at(2), `write learned("draws.csv")`},
		{`"earlier.csv"`, `"earlyer.csv"`, at(2), `did you mean "earlier.csv"`},
		{`"earlier.csv"`, `"map.json"`, "map.json:0", ""},
		{"a, b", "a, k", "earlier.csv:1", `no column "k"`},
		{"a, b", "a, b[2]", "earlier.csv:1", `no column "b[1]"`},
		{"a, b", "a, a", at(2), "is also the name"},
		{"a, b", "a, note", "earlier.csv:2", "not a number"},
		{"a, b", "a, constant", at(2), "not every column has a density"},
		{"a, b", "a, b[500]", at(2), "limit of 100"},
		{`learned("earlier.csv")`, `truncated(learned("earlier.csv"), 0, 1)`, at(2), "only learned"},
	})
	checkFaults(t, base.with(t, "problem.yaml", "a, b", "a"), "earlier.csv", []fault{{"b,a", "log_weight,a", "earlier.csv:0", "unequal weights"}})
	checkFaults(t, bent(5, "  a: learned(\"earlier.csv\")\n"), "problem.yaml", []fault{{"a:", "a:", at(2), "rows"}})
}
