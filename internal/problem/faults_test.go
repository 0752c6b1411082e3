package problem

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/knothe-maps/knothe/internal/input"
)

// A fault is an edit, and the place and the words of the message that it must cause.
type fault struct{ old, replacement, place, words string }

func checkFaults(t *testing.T, base files, file string, faults []fault) {
	t.Helper()
	for _, f := range faults {
		_, err := Load(base.with(t, file, f.old, f.replacement).write(t))
		located, ok := errors.AsType[*input.Error](err)
		if !ok || fmt.Sprintf("%s:%d", filepath.Base(located.File), located.Line) != f.place || !strings.Contains(err.Error(), f.words) {
			t.Errorf("%s: got the error\n%v\nwant one at %s with %s", input.Quote(f.replacement), err, f.place, f.words)
		}
	}
}

func at(line int) string { return fmt.Sprint("problem.yaml:", line) }

func TestFaultsOfForm(t *testing.T) {
	checkFaults(t, decay, "problem.yaml", []fault{
		{"observations:", "observatons:", at(12), `unknown key "observatons"; did you mean "observations"?`},
		{"initial:", "intial:", at(8), `did you mean "initial"?`},
		{"derived:", "seed: 3\nderived:", at(14), `belongs directly under "settings"`},
		{"data:", "  data:", at(11), "belongs at the top level"},
		{"  sigma:", "  k:", at(3), `"k" is given twice, here and on line 2`},
		{"  sigma:", "\tsigma:", at(3), "indent with spaces"},
		{"  sigma:", " sigma:", at(3), `"sigma: lognormal(0, 1)" is not valid YAML`},
		{"  sigma:", "   sigma:", at(3), "check the indentation"},
		{"      u: -k*u", "      u: -k*u\n     v: 1", at(11), `"v: 1"`},
		{"{u: u0}", "{u: u0", at(8), "close the bracket"},
		{"{u: u0}", "{u: max(u0, 1)}", at(8), "a comma inside"},
		{"u0: 10", "u0:10", at(4), `space after the colon, but has "u0:10"`},
		{"u0: 10", "u0:", at(5), "but has nothing"},
		{"u0: 10", "u0: {a: 1}", at(5), "a number or an expression"},
		{"u0: 10", "u0: !x + 1", at(5), "in quotes"},
		{"u0: 10", "u0: " + strings.Repeat("[", 200) + strings.Repeat("]", 200), at(5), "nested deeper than the limit"},
		{"u0: 10", "u0: " + strings.Repeat("[", 20_000), at(5), "nested deeper than the limit"},
		{"u0: 10", "u0: " + strings.Repeat("1+", 60_000) + "1", at(5), "limit of 100000 bytes"},
		{"u0: 10", "#" + strings.Repeat(" ", input.MaxProblemBytes), at(0), "larger than the limit"},
		{"data.csv", `"C:\data.csv"`, at(11), "write a path with /"},
		{"data.csv", "date.csv", at(11), `"date.csv" does not exist; did you mean "data.csv"?`},
		{"data: data.csv\n", "", at(11), "needs a table"},
		{"derived:", "---\nderived:", at(15), "second YAML document"},
		{"derived:", "log_likelihood: 0\nderived:", at(14), "keep one"},
		{"observations:\n  y: normal(u, sigma)\n", "", at(1), "no likelihood"},
		{decay["problem.yaml"], "# nothing\n", at(0), "empty"},
		{decay["problem.yaml"], "t,y\n1,2\n", at(1), `but found "t,y 1,2"`},
		{decay["problem.yaml"], "log_likelihood: 0", at(1), "no parameters"},
	})
}

func TestFaultsOfNamesAndPriors(t *testing.T) {
	checkFaults(t, decay, "problem.yaml", []fault{
		{"(u, sigma)", "(u, sgima)", at(13), `unknown name "sgima"; did you mean "sigma"?`},
		{"-k*u", ">-\n        -k*u\n\n        + 0*kk\n        + 1", at(13), `unknown name "kk"`},
		{"-k*u", "-k*u\n        + (1", at(11), "ends too soon"},
		{"-k*u", "-k(u)", at(10), "is no function"},
		{"-k*u", "-k*u(1)", at(10), "does not move with t"},
		{"-k*u", "normal(0, 1)", at(10), "is a distribution"},
		{"u0: 10", "u0: 10*k", at(5), `but not the parameter "k"`},
		{"u0: 10", "u0: v\n  v: u0", at(5), "depends on itself"},
		{"u0: 10", "u0: sqrt(-1)", at(5), `"sqrt(-1)" is not a number`},
		{"u0: 10", "u0: 10\n  t: 1", at(6), "time of the ODE"},
		{"u0: 10", "k: 10", at(2), `"k" is also the name of the constant on line 5`},
		{"log(2)/k", "2*u", at(15), `say when the state "u" is meant`},
		{"  k:", "  error:", at(2), `"error" is reserved`},
		{"  k:", "  my k:", at(2), `"my k" cannot name`},
		{"  k:", "  x[0]: normal(0, 1)\n  k:", at(2), `"x[0]"`},
		{"  k:", "  x[m]: normal(0, 1)\n  k:", at(2), `unknown name "m"`},
		{"  k:", "  x[1e12]: normal(0, 1)\n  k:", at(2), "limit of 10000"},
		{"  k:", "  x[3]: normal([1, 2], 1)\n  k:", at(2), "vector of 2 numbers, but the parameter has 3"},
		{"  k:", "  x[2]: normal(0, [1, 0])\n  k:", at(2), "sd must be positive"},
		{"uniform(0, 2)", "uniform(2, 0)", at(2), `"uniform(2, 0)" is impossible`},
		{"uniform(0, 2)", "unifrom(0, 2)", at(2), `did you mean "uniform"?`},
		{"uniform(0, 2)", "half_normal(2)", at(2), "truncated(normal"},
		{"uniform(0, 2)", "uniform(2)", at(2), "write uniform(lo, hi)"},
		{"uniform(0, 2)", "0.3", at(2), `belongs under "constants"`},
		{"uniform(0, 2)", "poisson(2)", at(2), "continuous prior"},
		{"uniform(0, 2)", "truncated(normal(0, 1), 0)", at(2), "inf for no bound"},
		{"uniform(0, 2)", "uniform(0, sigma)", at(2), "earlier parameters only"},
		{"uniform(0, 2)", "multi_normal(0, 'c.csv')", at(2), "vector parameter"},
		{"lognormal(0, 1)", "lognormal(0, k - 0.1)", at(3), "is impossible at k = 0.0"},
	})
	checkFaults(t, hierarchy, "problem.yaml", []fault{
		{`"cov.csv"`, `"cob.csv"`, at(9), `did you mean "cov.csv"?`},
		{`"cov.csv"`, "cov", at(9), `write multi_normal(mean, "covariance.csv")`},
		{`[2]: multi_normal(x - 1`, "[3]: multi_normal(0", at(9), "has 2 rows"},
	})
	checkFaults(t, hierarchy, "cov.csv", []fault{
		{"4,", "1,", at(9), "not positive definite"},
		{"4,1.2", "4,1.3", at(9), "not symmetric"},
	})
}

func TestFaultsOfModelsAndData(t *testing.T) {
	checkFaults(t, decay, "problem.yaml", []fault{
		{"{u: u0}", "{U: u0}", at(8), `no equation; did you mean "u"?`},
		{"{u: u0}", "{}", at(10), `no value under "initial"`},
		{"{u: u0}", "{u: inf}", at(8), "not a finite number"},
		{"      u: -k*u\n", "", at(7), `needs "equations"`},
		{"ode:", "ode:\n    rtol: 0", at(8), `positive number, but has "0"`},
		{"ode:", "ode:\n    rtol: 2", at(8), "from 1e-14 to 0.1"},
		{"ode:", "ode:\n    time: day", at(8), `no column "day"`},
		{"ode:", "ode:\n    end: -1", at(8), "after the start"},
		{"ode:", "ode:\n    start: 1", "data.csv:3", `"0" in column "t" lies before the ODE's start`},
		{"model:", "model:\n  command: [a]", at(7), "keep one"},
		{"model:", "model:\n  timeout: 1m", at(7), "bounded already"},
		{"  y:", "  yy:", at(13), `no column "yy" (did you mean "y"?)`},
		{"(u, sigma)", "(k, sigma)", at(6), "would be ignored"},
		{"(u, sigma)", "(u, -1)", at(13), "sd must be positive"},
		{"(u, sigma)", "(u, t)", at(13), "impossible at line 3 of"},
		{"(u, sigma)", "(prediction, 1)", at(13), "output of a model"},
		{"normal(u, sigma)", "u", at(13), "expected a distribution"},
		{"normal(u, sigma)", "poisson(u)", "data.csv:2", `"2.5" in column "y" cannot come from "poisson(u)"`},
		{"normal(u, sigma)", "beta(u, 1)", "data.csv:2", "whatever the parameters"},
		{"derived:", "event: max(u)\nderived:", at(14), "is no comparison"},
		{"derived:", "event: u > 1\nderived:", at(14), "u(5) is its value"},
		{"derived:", "event: u(k) > 1\nderived:", at(14), "a time may use numbers and constants"},
		{"derived:", "event: u(-1) > 1\nderived:", at(14), "before the ODE's start"},
		{"data: data.csv\nobservations:\n  y: normal(u, sigma)", "event: max(u) > 1", at(11), `add "end"`},
		{"observations:\n  y: normal(u, sigma)", "log_likelihood: sum(y - u)", "data.csv:4", "is missing"},
	})
	checkFaults(t, decay, "data.csv", []fault{
		{"2.5", "2.5x", "data.csv:2", `"2.5x" in column "y" is not a number`},
		{"0,9", ",9", "data.csv:3", "without its time"},
	})
	checkFaults(t, replying("", bothColumns), "problem.yaml", []fault{
		{"[$SELF, reply, '']", "python3 sim.py", at(5), `such as [python3, model.py], but has "python3 sim.py"`},
		{"[$SELF, reply, '']", "[]", at(5), "a list of the program"},
		{"  command:", "  timeout: soon\n  command:", at(5), `"soon"`},
		{"  command:", "  files: [mesh.msh]\n  command:", at(5), `"mesh.msh" does not exist`},
		{"hare: normal(prediction", "hare: normal(lynx", "data.csv:3", "is missing, but the observation"},
		{bothColumns, "log_likelihood: a", at(4), "would be ignored"},
		{"command: [$SELF, reply, '']", "umbridge: {name: m}", at(5), `needs a "url"`},
		{"command: [$SELF, reply, '']", "umbridge: {url: 'ftp://127.0.0.1'}", at(5), "http"},
		{"command: [$SELF, reply, '']", "umbridge: {url: 'http://127.0.0.1:1', returns: prediction}", at(5), `did you mean "predictions"?`},
		{"command: [$SELF, reply, '']", "umbridge: {url: 'http://127.0.0.1:1', returns: log_posterior}", at(5), "uses its predictions"},
		{"command: [$SELF, reply, '']", "umbridge: {url: 'http://127.0.0.1:1', config: &a {b: *a}}", at(5), "aliases written out"},
	})
}

func TestFaultsOfSettings(t *testing.T) {
	var faults []fault
	for setting, words := range map[string]string{
		"ess: 0":                         `whole number from 1`,
		"ess: 2,000":                     `"2,000"`,
		"max_evals: 5":                   `did you mean "max_evaluations"?`,
		"seed: -1":                       `"-1"`,
		"alpha: inf":                     "not a finite number",
		"on_failure: rejcet":             `did you mean "reject"?`,
		"schedule: [0.5, 0.25, 1]":       "never fall",
		"schedule: [0.5]":                "end at 1",
		"schedule: 4":                    "neither a list",
		"schedule: exponental(4, 2)":     `did you mean "exponential"?`,
		"schedule: exponential(4, 0.5)":  "must exceed 1",
		"schedule: exponential(2.5, 2)":  "whole number",
		"schedule: [1]\nevent: k > 1.99": "does not apply",
	} {
		faults = append(faults, fault{"derived:", "settings:\n  " + setting + "\nderived:", at(15), words})
	}
	checkFaults(t, decay, "problem.yaml", faults)
}

func FuzzLoad(f *testing.F) {
	for _, seed := range []files{decay, hierarchy, replying("", bothColumns), decay.with(f, "problem.yaml", "derived:",
		"event: max(u) > u(1) || k < 1\nsettings: {ess: 5, alpha: 1/2}\nderived:")} {
		f.Add([]byte(seed["problem.yaml"]))
	}
	f.Add([]byte("parameters:\n  a: &p beta(1, 2)\nmodel:\n  umbridge: {url: 'http://127.0.0.1:1', returns: log_posterior, config: {a: [*p, 1.0]}}"))
	path := files{"data.csv": "t,y,hare,lynx\n3,2,1,\n0,9,2,3\n", "cov.csv": hierarchy["cov.csv"]}.write(f)
	f.Fuzz(func(t *testing.T, text []byte) {
		if strings.Contains(string(text), "..") || strings.Contains(string(text), "files") {
			t.Skip("the file might name a large folder")
		}
		p, err := parse(path, text)
		if err != nil {
			if _, ok := errors.AsType[*input.Error](err); !ok {
				t.Fatalf("%v is no input error", err)
			}
			return
		}
		x := exerciseParameters(p.Parameters)
		if p.Kind == "command" || p.Kind == "umbridge" {
			return // which would run a program or call an address of the fuzzer's choosing
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		got, _ := p.NewModel(nil).Evaluate(ctx, x)
		if !(got.LogLikelihood < math.Inf(1)) {
			t.Fatalf("got %+v", got)
		}
		p.Observed()
		p.Replicate(make([]float64, len(p.ReplicateNames())), x, got.Predictions, rand.New(rand.NewPCG(1, 2)))
	})
}
