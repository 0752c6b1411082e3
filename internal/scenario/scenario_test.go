package scenario

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/internal/results"
)

// uneven has 100 draws, of which the ten at 1 hold two thirds of the copies.
func uneven() (draws []Draw) {
	for i := range 100 {
		if draws = append(draws, Draw{X: []float64{0}, Copies: 1, row: i}); i < 10 {
			draws[i].X[0], draws[i].Copies = 1, 18
		}
	}
	return draws
}

func TestChosenDrawsStandForTheRepeatedOnes(t *testing.T) {
	for _, n := range []int{5, 20, 60, 100} {
		const trials = 2000
		share := 0.0
		for seed := range uint64(trials) {
			var heavy, all float64
			chosen := choose(uneven(), n, rand.New(rand.NewPCG(seed, 0)))
			if len(chosen) != n {
				t.Fatalf("%d are chosen, want %d", len(chosen), n)
			}
			for _, d := range chosen {
				heavy, all = heavy+d.X[0]*float64(d.Copies), all+float64(d.Copies)
			}
			share += heavy / all / trials
		}
		// Like any ratio of two estimates, the share has a bias of the order 1/n.
		if math.Abs(share-2.0/3) > 0.005+0.2/float64(n) {
			t.Errorf("among %d draws the heavy ones have the share %.3f, want 2/3", n, share)
		}
	}
}

// planFor takes n draws of a result that has 4,000 rows of the given columns.
func planFor(t *testing.T, text, header string, row func(i int) string, n int) (Plan, error) {
	t.Helper()
	dir, draws := t.TempDir(), []string{header}
	for i := range 4000 {
		draws = append(draws, row(i))
	}
	for name, content := range map[string]string{
		"problem.yaml": text + "log_likelihood: 0\n", "points.csv": "0\n1\n2\n", "cov.csv": "1,0.8\n0.8,1\n",
		"draws.csv": strings.Join(draws, "\n"), "summary.json": `{"kind": "posterior", "status": "converged"}`,
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o666); err != nil {
			t.Fatal(err)
		}
	}
	p, err := problem.Load(filepath.Join(dir, "problem.yaml"))
	if err != nil {
		t.Fatal(err)
	}
	result, err := results.Open(dir)
	if err != nil {
		t.Fatal(err)
	}
	return NewPlan(p, result, n, 1)
}

func constant(row string) func(int) string { return func(int) string { return row } }

func TestAMissingParameterComesFromItsPriorGivenTheOthers(t *testing.T) {
	for _, c := range []struct {
		name, problem, header, row string
		place                      int
		mean, sd                   float64
	}{
		{"a new group", "parameters:\n  mu: normal(0, 1)\n  tau: exponential(1)\n  b[3]: normal(mu, tau)\n", "tau,mu,b[1],b[2]", "0.5,3,0,0", 4, 3, 0.5},
		{"below two levels", "parameters:\n  new: normal(0, 1)\n  a: normal(new, 1)\n  b: normal(a, 2)\n  c: normal(b, 0.1)\n", "a,b", "1,7", 3, 7, 0.1},
		{"a correlated element", "parameters:\n  x[2]: multi_normal(0, \"cov.csv\")\n", "x[1]", "2", 1, 1.6, 0.6},
		{"under a constraint", "parameters:\n  a: uniform(0, 1)\n  b: uniform(0, 1)\nconstraints: [b > a]\n", "a", "0.4", 1, 0.7, 0.6 / math.Sqrt(12)},
		{"beside another case", "parameters:\n  k: normal(0, 1)\n  K: normal(5, 2)\n", "k", "0.4", 1, 5, 2},
	} {
		plan, err := planFor(t, c.problem, c.header, constant(c.row), 2000)
		if err != nil || len(plan.Draws) != 2000 || plan.Warnings != nil {
			t.Fatalf("%s: %d draws, %q, %v", c.name, len(plan.Draws), plan.Warnings, err)
		}
		var values []float64
		for _, d := range plan.Draws {
			values = append(values, d.X[c.place])
		}
		if mean, sd := stat.MeanStdDev(values, nil); math.Abs(mean-c.mean) > 0.08*c.sd || math.Abs(sd/c.sd-1) > 0.06 {
			t.Errorf("%s: %.3f ± %.3f, want %.3f ± %.3f", c.name, mean, sd, c.mean, c.sd)
		}
	}
}

func TestMoreDrawsKeepTheEarlierPoints(t *testing.T) {
	const text = "parameters:\n  a: normal(0, 1000)\n  new: normal(0, 1)\n"
	row := func(i int) string { return fmt.Sprint(i % 3000) }
	few, _ := planFor(t, text, "a", row, 50)
	many, _ := planFor(t, text, "a", row, 500)
	if len(few.Draws) != 50 || !slices.EqualFunc(few.Points(), many.Points()[:50], slices.Equal) {
		t.Error("the first 50 of 500 points are not the 50")
	}
}

func TestDrawsThatDoNotSuitTheProblemAreRefusedOrRemarkedOn(t *testing.T) {
	const unit = "parameters:\n  a: uniform(0, 1)\n"
	alternating := func(i int) string { return fmt.Sprint(float64(i%2) + float64(i)/4001) }
	for _, c := range []struct {
		problem, header string
		row             func(int) string
		want            string
	}{
		{unit, "b", constant("1"), "none of its parameters is in"},
		{unit, "a,b", constant(",1"), `draws.csv:2: the draw has no finite value of "a"`},
		{unit, "a", constant("x"), `draws.csv:2: "x" is not a number`},
		{unit, "a,b", constant("1"), "not the table that Knothe wrote"},
		{unit, "a", alternating, "2,000 of the 4,000 draws lie outside the prior"},
		{unit, "a,rate", constant("0.5,1"), "does not use the result's draws of rate"},
		{unit + "constraints: [a < 0.5]\n", "a", constant("0.7"), "breaks one of the"},
		{"parameters:\n  a: uniform(0, 2)\nconstraints: [a < 1]\n", "a", alternating, "2,000 of the 4,000 draws break a constraint"},
		{"parameters:\n  f[3]: matern(0, 1, 1, 1.5, \"points.csv\")\n", "f[1],f[2]", constant("0,0"), "must keep a field's points"},
	} {
		plan, err := planFor(t, c.problem, c.header, c.row, 4000)
		if said := fmt.Sprint(plan.Notes, plan.Warnings, err); !strings.Contains(said, c.want) {
			t.Errorf("want %q in: %s", c.want, said)
		}
	}
}

func TestValidationKeepsHeldOutAndCensoredRowsApart(t *testing.T) {
	cell := func(row int, observed float64, densities ...float64) problem.Forecast {
		for i, d := range densities {
			densities[i] = math.Log(d)
		}
		return problem.Forecast{Column: "y", Row: row, Observed: observed, Expected: []float64{1, 2, 3}, New: []float64{0, 2, 4}, LogDensity: densities}
	}
	censored := cell(2, 100, 0.5, 0.5, 0.5)
	censored.IsLimit = true
	forecasts := []problem.Forecast{cell(0, 3, 0.15, 0.2, 0.25), cell(1, 9, 0.01, 0.01, 0.07), censored, cell(3, math.NaN())}
	v, warnings := Validate(slices.Values(forecasts), []results.Cell{{Column: "y", Observed: 3}, {Column: "y", Row: 1, Observed: math.NaN()}})
	for got, want := range map[*results.Validation][]float64{v: {3, 0.5, 5, math.Log(0.2*0.03*0.5) / 3}, v.HeldOut: {2, 0, 7, math.Log(0.03*0.5) / 2}} {
		figures := []float64{float64(got.Rows), float64(got.Coverage), float64(got.RMSE), float64(got.LogScore)}
		if !slices.EqualFunc(figures, want, func(a, b float64) bool { return math.Abs(a-b) < 1e-12 }) {
			t.Errorf("rows, coverage, RMSE and log score are %v, want %v", figures, want)
		}
	}
	if len(warnings) != 1 || !strings.Contains(warnings[0], "In 1 of the 3 observed rows a single draw") {
		t.Errorf("the warnings are %q", warnings)
	}
}
