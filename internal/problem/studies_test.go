package problem

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distmv"
	"gonum.org/v1/gonum/stat/distuv"
)

func study(rest, data string, others ...string) files {
	f := files{"problem.yaml": "parameters:\n  a: uniform(0, 2)\n  k[2]: uniform(0, 2)\ndata: data.csv\n" + rest, "data.csv": data}
	for i := 0; i < len(others); i += 2 {
		f[others[i]] = others[i+1]
	}
	return f
}

// studyPoint has a, k[1] and k[2].
var studyPoint = []float64{0.5, 0.3, 1.1}

func wantClose(t *testing.T, what string, got, want []float64) {
	t.Helper()
	for i := range want {
		if len(got) != len(want) || !(math.Abs(got[i]-want[i]) < 1e-6*(1+math.Abs(want[i]))) {
			t.Fatalf("%s: got %v, want %v", what, got, want)
		}
	}
}

var (
	dosed = study("model:\n  ode:\n    group: trial\n    initial: {x: x0}\n    let: {loss: rate*x, rate: 'k[trial]'}\n    equations: {x: -loss}\n"+
		"    doses: {x: doses.csv}\nobservations:\n  y: normal(loss, 1)\n",
		"trial,x0,t,y\n2,0,1,0\n1,3,2,0\n2,,2,\n1,3,3,0\n", "doses.csv", "trial,t,amount\n2,0,5\n1.0,2,7\n2,1,1\n2,1,1\n")
	forced = study("model:\n  ode:\n    initial: {x: 0}\n    equations: {x: rain}\n    inputs: {rain: {file: rain.csv, between: linear}}\nobservations:\n  y: normal(x + 100*rain, 1)\n",
		"t,y\n2024-01-01,0\n2024-01-02,0\n2024-01-05,0\n", "rain.csv", "t,Rain (mm)\n2024-01-01,2\n2024-01-03,4\n2024-01-04,\n2024-01-05,0\n")
	weekly = study("model:\n  ode:\n    initial: {C: 1}\n    equations: {C: a*C}\nobservations:\n  y: normal(C(t) - C(t - 2), 1)\n", "t,y\n2,0\n3,0\n1,\n")
)

func TestExpectedValuesMatchTheirClosedForms(t *testing.T) {
	exp := math.Exp
	for name, test := range map[string]struct {
		files files
		want  []float64
	}{
		"groups and doses": {dosed, []float64{1.1 * 5 * exp(-1.1), 0.3 * 3 * exp(-0.6), 1.1 * (5*exp(-1.1) + 2) * exp(-1.1), 0.3 * (3*exp(-0.6) + 7) * exp(-0.3)}},
		"linear input":     {forced, []float64{200, 302.5, 10}},
		"previous input":   {forced.with(t, "problem.yaml", "linear", "previous"), []float64{200, 202, 12}},
		"next input":       {forced.with(t, "problem.yaml", "linear", "next"), []float64{200, 404, 8}},
		"shifted time":     {weekly.with(t, "data.csv", "1,\n", "4,\n"), []float64{exp(1) - 1, exp(1.5) - exp(0.5), exp(2) - exp(1)}},
		"chosen element":   {study("observations:\n  y: normal(a + k[subject], 1)\n", "subject,y\n2,0\n1,0\n2,\n"), []float64{1.6, 0.8, 1.6}},
		"text":             {study("observations:\n  y: normal((site == \"north\") + 2*(\"east\" != site), 1)\n", "site,y\nnorth,0\neast,0\nwest,0\n"), []float64{3, 0, 2}},
		"units":            {study("observations:\n  response: normal(a*dose, 1)\n", "Dose (mg),Response (%)\nmg,%\n2,0\n4,1\n"), []float64{1, 2}},
		"functions": {
			study("observations:\n  y: normal(floor(x) + 10*round(x) + erf(x) + normal_cdf(x), 1)\n", "x,y\n-1.5,0\n"),
			[]float64{-22 - 0.9661051465 + 0.0668072013},
		},
	} {
		p := test.files.load(t)
		var got []float64
		for f := range p.Forecasts([][]float64{studyPoint}, [][]float64{evaluate(t, p, studyPoint...).Predictions}, rand.New(rand.NewPCG(1, 1))) {
			got = append(got, f.Expected[0])
		}
		wantClose(t, name, got, test.want)
	}
}

var (
	censored = study("observations:\n  y: normal(a, 2)\n", "y\n<-1\n1\n> 3\n")
	serial   = study("observations:\n  y: ar1(a, 2, k[1])\n", "row,y\n1,1\n2,\n3,-2\n4,0.4\n")
	joint    = study("observations:\n  y: multi_normal(a, \"c.csv\")\n", "row,y\n1,1\n2,\n3,-2\n4,0.4\n",
		"c.csv", "4,1.2,0.36,0.108\n1.2,4,1.2,0.36\n0.36,1.2,4,1.2\n0.108,0.36,1.2,4\n")
)

func TestLikelihoodsMatchTheirClosedForms(t *testing.T) {
	noise, counts := distuv.Normal{Mu: 0.5, Sigma: 2}, distuv.Poisson{Lambda: 0.5}
	correlated, _ := distmv.NewNormal([]float64{0.5, 0.5, 0.5}, mat.NewSymDense(3, []float64{4, 0.36, 0.108, 0.36, 4, 1.2, 0.108, 1.2, 4}), nil)
	for name, test := range map[string]struct {
		files files
		want  float64
	}{
		"censored":        {censored, math.Log(noise.CDF(-1)*noise.Survival(3)) + noise.LogProb(1)},
		"censored counts": {study("observations:\n  y: poisson(a)\n", "y\n<2\n<=2\n>2\n>=2\n"), math.Log(counts.CDF(1) * counts.CDF(2) * counts.Survival(2) * counts.Survival(1))},
		"far limit":       {study("observations:\n  y: normal(a, 1)\n", "y\n>40.5\n"), -804.6084420137538},
		"ar1":             {serial, correlated.LogProb([]float64{1, -2, 0.4})},
		"multi_normal":    {joint, correlated.LogProb([]float64{1, -2, 0.4})},
		"one expression":  {study("log_likelihood: sum(k[subject]*(site == \"b\"))\n", "subject,site\n2,b\n1,a\n1,b\n"), 1.4},
	} {
		wantClose(t, name, []float64{evaluate(t, test.files.load(t), studyPoint...).LogLikelihood}, []float64{test.want})
	}
}

func TestSimulatedErrorsAreCorrelated(t *testing.T) {
	for _, f := range []files{serial, joint} {
		p, rng, draws := f.load(t), rand.New(rand.NewPCG(1, 2)), mat.NewDense(20000, 4, nil)
		for i := range 20000 {
			p.Replicate(draws.RawRowView(i), studyPoint, nil, rng)
		}
		var covariance mat.SymDense
		stat.CovarianceMatrix(&covariance, draws, nil)
		for j := range 4 {
			if want := 4 * math.Pow(0.3, math.Abs(float64(j-1))); math.Abs(covariance.At(1, j)-want) > 0.12 {
				t.Errorf("rows 2 and %d have the covariance %g, want %g", j+1, covariance.At(1, j), want)
			}
		}
	}
}

func TestDerivedQuantitiesMayUseTheModelAndLeaveTheRunAlone(t *testing.T) {
	p := weekly.with(t, "problem.yaml", "observations:", "derived:\n  high: late > 100\n  late: C(10)\n  peak: max(C)\n  twice: 2*a\nobservations:").load(t)
	values, err := p.Outcomes()(t.Context(), studyPoint, nil)
	if err != nil || fmt.Sprint(p.OutcomeNames(), p.Parameters.DerivedNames()) != "[high late peak] [twice]" || p.Fingerprint != weekly.load(t).Fingerprint {
		t.Errorf("%v, %q, %s", err, p.OutcomeNames(), p.Fingerprint)
	}
	wantClose(t, "outcomes", values, []float64{1, math.Exp(5), math.Exp(1.5)})
}

func TestEveryTableOfAStudyIsInItsFingerprint(t *testing.T) {
	text := study("observations:\n  y: normal(site == \"a\", 1)\n", "site,y\na,1\nb,2\n")
	for _, edit := range []struct {
		files                  files
		name, old, replacement string
	}{
		{dosed, "doses.csv", "2,0,5", "2,0,6"}, {dosed, "problem.yaml", "rate*x", "rate*x*x"}, {dosed, "data.csv", "2,,2,", "1,,2,"},
		{forced, "rain.csv", ",4", ",5"}, {forced, "problem.yaml", "linear", "next"},
		{censored, "data.csv", "<", ">"}, {joint, "c.csv", "4,", "5,"}, {text, "data.csv", "b,", "a,"},
	} {
		if edit.files.load(t).Fingerprint == edit.files.with(t, edit.name, edit.old, edit.replacement).load(t).Fingerprint {
			t.Errorf("%q in place of %q in %s went unnoticed", edit.replacement, edit.old, edit.name)
		}
	}
}

func TestFaultsOfAStudyAreNamed(t *testing.T) {
	const yaml = "problem.yaml"
	for _, fault := range []struct {
		files                        files
		name, old, replacement, want string
	}{
		{dosed, yaml, "-loss}", "-loss + 5*(t == 2)}", `use "doses"`}, {dosed, yaml, "'k[trial]'", "loss", "depends on itself"},
		{dosed, yaml, "{x: doses", "{z: doses", "is no state"}, {dosed, "doses.csv", "2,0,5", "2,-1,5", "doses.csv:2:"},
		{dosed, "data.csv", "1,3,3", "1,4,3", "differs from line 3"}, {dosed, "data.csv", "2,,2", ",,2", "data.csv:4: the row has no group"},
		{dosed, yaml, "observations:", "derived: {late: x(3)}\nobservations:", "any of the 2 groups"},
		{forced, yaml, "linear", "nearest", "needs one of"}, {forced, "rain.csv", "01-04,", "01-03,1", "same time"},
		{weekly, "data.csv", "1,\n", "1,0\n", "asks for the time -1"}, {weekly, yaml, "a*C}", "y*C}", `through "group" or "inputs"`},
		{censored, yaml, "normal(a, 2)", "censored(normal(a, 2))", "like <2"}, {censored, yaml, "normal(a, 2)", "lognormal(a, 2)", "data.csv:2:"},
		{censored, yaml, "normal(a, 2)", "ar1(a, 2, 0)", "independent errors"}, {censored, yaml, "(a, 2)", "(y, 2)", "holds limits"},
		{serial, yaml, "k[1])", "1)", "rho must lie"}, {serial, yaml, "ar1(a,", "ar1(k[row],", "data.csv:4: the index"},
		{joint, "c.csv", "4,1.2", "4,1.3", "not symmetric"}, {joint, "c.csv", "4,1.2", "0.1,1.2", "not positive definite"}, {joint, "data.csv", "2,\n", "", "have 3 rows"},
		{serial, yaml, "a: uniform(0, 2)", "a: discrete_uniform(1, 2.5)", "whole numbers"}, {serial, yaml, "]: uniform(0, 2)", "]: dirichlet([1, 0])", "positive"},
	} {
		_, err := Load(fault.files.with(t, fault.name, fault.old, fault.replacement).write(t))
		if err == nil || !strings.Contains(err.Error(), fault.want) {
			t.Errorf("with %q: got %v, want %q", fault.replacement, err, fault.want)
		}
	}
}

// The posterior of a mean under a normal prior is known, so no run is needed.
func TestWellSpecifiedProblemsSeldomLookMisfitted(t *testing.T) {
	const trials = 500
	rng, warned := rand.New(rand.NewPCG(3, 4)), 0
	for trial := range trials {
		rows, truth, data, sum := []int{3, 12, 60, 300}[trial%4], rng.NormFloat64(), "y", 0.0
		for range rows {
			y := truth + rng.NormFloat64()
			data, sum = data+fmt.Sprint("\n", y), sum+y
		}
		p := files{"problem.yaml": "parameters:\n  a: normal(0, 1)\ndata: data.csv\nobservations:\n  y: normal(a, 1)\n", "data.csv": data}.load(t)
		draws, precision := make([][]float64, 61), float64(rows+1)
		for i := range draws {
			draws[i] = []float64{sum/precision + rng.NormFloat64()/math.Sqrt(precision)}
		}
		warned += min(1, len(p.Misfits(draws, make([][]float64, len(draws)), rng)))
	}
	if t.Logf("%d of %d", warned, trials); warned >= trials/50 {
		t.Errorf("%d of %d were warned", warned, trials)
	}
}
