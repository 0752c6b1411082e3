package cli_test

import (
	"path/filepath"
	"strings"
	"testing"
)

const (
	line = `parameters:
  slope: normal(0, 1)
data: data.csv
observations:
  height: normal(slope * day, 1)
`
	lineData = "day,height\n1,0.4\n2,1.1\n"
)

func TestAFaultInAProblemGivesItsFileLineAndCause(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		old, typed string
		says       []string
	}{
		"misspelt key":      {"observations", "observatons", []string{"p.yaml:4:", "observatons", `"observations"`}},
		"misspelt name":     {"slope * day", "slop * day", []string{"p.yaml:5:", `"slop"`, `"slope"`}},
		"misspelt prior":    {"normal(0, 1)", "nromal(0, 1)", []string{"p.yaml:2:", "nromal", "normal"}},
		"impossible prior":  {"normal(0, 1)", "uniform(2, 1)", []string{"p.yaml:2:", "uniform(2, 1)"}},
		"reserved name":     {"slope:", "log_weight:", []string{"p.yaml:2:", "log_weight"}},
		"broken YAML":       {"data: data.csv", "data: [data.csv", []string{"p.yaml:"}},
		"missing file":      {"data.csv", "nowhere.csv", []string{"p.yaml:3:", "nowhere.csv"}},
		"missing column":    {"day,height", "day,weight", []string{"height", "weight"}},
		"cell is no number": {"1.1", "tall", []string{"data.csv:3:", `"tall"`}},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFolder(t)
			f.write("p.yaml", strings.Replace(line, c.old, c.typed, 1))
			f.write("data.csv", strings.Replace(lineData, c.old, c.typed, 1))
			for _, args := range []string{"check p.yaml", "run p.yaml", "simulate p.yaml -n 5 --out results"} {
				out := f.run(2, strings.Fields(args)...)
				expectText(t, out.stderr, c.says...)
				if out.stdout != "" || f.has("results") {
					t.Errorf("%s wrote something", args)
				}
			}
		})
	}
}

func TestBadUsage(t *testing.T) {
	t.Parallel()
	for args, says := range map[string]string{
		"":                                     "Available Commands",
		"rnu p.yaml":                           "Did you mean this?\n\trun",
		"run":                                  "PROBLEM.yaml is missing",
		"run p.yaml extra":                     `"extra"`,
		"run nowhere.yaml":                     "nowhere.yaml: cannot read",
		"run p.yaml --sed 2":                   "did you mean --seed?",
		"run p.yaml --seed -1":                 `"-1"`,
		"run p.yaml --ess 0":                   `"0" for "--ess"`,
		"run p.yaml --max-evaluations many":    `"many"`,
		"run p.yaml --slots 0":                 "--slots 0",
		"run p.yaml --out p.yaml":              `"p.yaml" is a file`,
		"run p.yaml --out=":                    "names no folder",
		"run p.yaml --store ftp://127.0.0.1/x": "s3://bucket/prefix",
		"run p.yaml --listen nonsense":         "nonsense",
		"simulate p.yaml":                      "-n",
		"simulate p.yaml -n 5":                 "observations",
		"sample p.yaml -n 0":                   "1 or more",
		"sample nowhere.json -n 1":             "nowhere.json: cannot read",
		"logpdf map.json":                      "POINTS.csv is missing",
		"status":                               "--nats",
		"init fortran":                         "ode, python, umbridge",
		"learn data.csv --columns hieght":      `did you mean "height"`,
		"learn data.csv":                       "data.csv: too few rows",
		"learn data.csv --paths 0":             `"--paths"`,
	} {
		t.Run(args, func(t *testing.T) {
			f := newFolder(t)
			f.write("p.yaml", bell)
			f.write("data.csv", lineData)
			expectText(t, f.run(2, strings.Fields(args)...).stderr, says)
		})
	}
}

func TestOutLeavesForeignFilesAlone(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"summary.json", "draws.csv", "evaluations.csv", "map.json", "report.html", "figures/corner.svg", "store"} {
		t.Run(name, func(t *testing.T) {
			f := newFolder(t)
			f.write("p.yaml", bell)
			f.write(name, "mine")
			expectText(t, f.run(2, "run", "p.yaml", "--out", ".").stderr, filepath.FromSlash(name), "--out")
			if f.read(name) != "mine" || f.has("store/runs") {
				t.Error("the run should have stopped before any work, and left the file")
			}
		})
	}
}

func TestCheck(t *testing.T) {
	t.Parallel()
	f := newFolder(t)
	expectText(t, f.run(0, "check", sirProblem()).stdout, "beta ~ uniform(0, 2)", "infected, 6 values from 1.604 to 66.746", "log-likelihood -")
	expectText(t, f.run(0, "check", inCheckout("bench/awkward/all-impossible.yaml")).stderr, "None of these draws is possible")
	f.write("fails.yaml", "parameters:\n  x: uniform(1, 2)\nlog_likelihood: sqrt(-x)\n")
	expectText(t, f.run(1, "check", "fails.yaml").stderr, "failed at each", "NaN")
	f.run(0, "check", "fails.yaml", "-n", "0")
	if f.has("results") {
		t.Error("check stored something")
	}
}
