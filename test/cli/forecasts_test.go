package cli_test

import (
	"encoding/json"
	"fmt"
	"math"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// A line through five points has a = 1.057 ± 0.209, and its sixth is 12.94 ± 0.21.
const (
	lineMean, lineSD = 1.057, 0.209
	lineProblem      = `
parameters: {a: "normal(0, 3)", b: "normal(0, 3)"}
model: {python: "model.py:line"}
data: data.csv
observations: {y: "normal(prediction, 0.2)"}
settings: {accuracy: 0.1}
`
)

// lineWith returns a folder whose model has the line's values in y, and returns the given expression.
func lineWith(t *testing.T, returned, derived string) folder {
	t.Helper()
	t.Parallel()
	needs(t, "python3")
	f := newFolder(t)
	f.write("data.csv", "t,y\n1,3.1\n2,4.9\n3,7.0\n4,9.1\n5,10.9\n6,\n")
	f.write("model.py", "from math import *\n\ndef line(a, b, data):\n    y = [a + b*t for t in data['t']]\n    return "+returned+"\n")
	f.write("problem.yaml", lineProblem+derived)
	f.run(0, "run", "problem.yaml")
	return f
}

func (f folder) lineForecast() quantity {
	table := parseCSV(f.t, f.read("results/predictions.csv"), append(slices.Clone(predictionColumns), "t")...)
	return quantity{table.numbers("mean")[5], table.numbers("sd")[5], table.numbers("q05")[5], table.numbers("q50")[5], table.numbers("q95")[5]}
}

func TestAForecastIsOfTheDrawsThatHaveOne(t *testing.T) {
	for name, missing := range map[string]string{"nan": "nan", "dry cell": "-1e30"} {
		t.Run(name, func(t *testing.T) {
			f := lineWith(t, "y[:5] + ["+missing+" if a > 1.325 else y[5]]", "")
			// A tenth of the posterior is cut off, in which the forecast is lower.
			expectNear(t, "the mean", f.lineForecast().Mean, 12.97, 0.06)
			expectNear(t, "the sd", f.lineForecast().SD, 0.19, 0.05)
			warnings := strings.Join(f.summary("results").Warnings, "\n")
			share := regexp.MustCompile(`y\[6\] \(([\d.]+)% of the draws`).FindStringSubmatch(warnings)
			if share == nil {
				t.Fatalf("no warning gives the share: %s", warnings)
			}
			percent, _ := strconv.ParseFloat(share[1], 64)
			expectNear(t, "the share that lacks it", percent, 10, 6)
		})
	}
}

func TestASteepForecastKeepsItsSign(t *testing.T) {
	f := lineWith(t, "y[:5] + [exp(6*a)]", "derived: {twice: '2*prediction[6]'}\n")
	s := f.summary("results")
	for _, got := range []quantity{f.lineForecast(), {Q05: s.Parameters["twice"].Q05 / 2, Q50: s.Parameters["twice"].Q50 / 2}} {
		expectNear(t, "the log of the median", math.Log(got.Q50), 6*lineMean, 0.2)
		expectNear(t, "the log of the 5% point", math.Log(got.Q05), 6*(lineMean-1.645*lineSD), 0.3)
	}
	if least := slices.Min(parseCSV(t, f.read("results/draws.csv"), "a", "b", "twice").numbers("twice")); !(least > 0) || len(s.Warnings) > 0 {
		t.Errorf("the least draw is %g, and the warnings are %q", least, s.Warnings)
	}
}

func TestWhatNoEmulatorCanLearnComesFromTheRuns(t *testing.T) {
	f := lineWith(t, "y[:5] + [sin(900*a)]", "derived: {wave: 'prediction[6]'}\n")
	s := f.summary("results")
	expectText(t, strings.Join(s.Warnings, "\n"), "No emulator was confirmed for wave, y[6]")
	expectText(t, f.read("results/summary.json"), `"draws_from": "model"`)
	expectNear(t, "the forecast's sd", f.lineForecast().SD, math.Sqrt(0.5), 0.15)
	expectNear(t, "the derived quantity's", s.Parameters["wave"].SD, math.Sqrt(0.5), 0.15)
	draws := parseCSV(t, f.read("results/draws.csv"), "a", "b", "wave")
	waves := draws.numbers("wave")
	for i, a := range draws.numbers("a") {
		if math.Abs(waves[i]-math.Sin(900*a)) > 1e-9 {
			t.Fatalf("at a = %g the draw has %g, which the model never gave", a, waves[i])
		}
	}
}

func TestDrawsKeepOutOfAnImpossibleBand(t *testing.T) {
	draws := parseCSV(t, lineWith(t, "-inf if 1 < a < 1.08 else y", "").read("results/draws.csv"), "a", "b").numbers("a")
	if inside := slices.DeleteFunc(slices.Clone(draws), func(a float64) bool { return a <= 1 || a >= 1.08 }); 100*len(inside) > len(draws) {
		t.Errorf("%d of %d draws are impossible", len(inside), len(draws))
	}
}

// pythonWithXarray returns an interpreter that has it. CI must have one.
func pythonWithXarray(t *testing.T) string {
	t.Helper()
	for _, python := range []string{"python3", "/usr/bin/python3"} {
		if exec.Command(python, "-c", "import importlib.util as u; assert u.find_spec('xarray') and u.find_spec('zarr')").Run() == nil {
			return python
		}
	}
	if os.Getenv("CI") != "" {
		t.Fatal("xarray and zarr are not installed")
	}
	t.Skip("xarray and zarr are not installed")
	return ""
}

const readArviZ = `
import json, numpy as np, xarray as xr
groups = {g: xr.open_zarr("results/posterior.zarr", group=g, chunks=None).load()
          for g in "posterior prior observed_data posterior_predictive log_likelihood predictions".split()}
for name, group in groups.items():
    assert all(d in group.coords for d in group.dims), name
    assert group.attrs["inference_library"] == "knothe"
flow, x = "Fluß_s", groups["posterior"].x
own, seen = groups["predictions"][flow], groups["observed_data"][flow]
assert list(seen[flow + "_dim_0"]) == [1, 2, 4] and list(seen) == [1.1, 1.9, 4.2]
assert np.allclose(own.sel({flow + "_dim_0": 3}), x.sel(x_dim_0=1) + 3*x.sel(x_dim_0=2))
assert np.allclose(groups["posterior"].total, x.sum("x_dim_0"))
assert np.allclose(groups["log_likelihood"][flow], -((own - seen)/0.5)**2/2 - np.log(0.5*np.sqrt(2*np.pi)))
assert abs((groups["posterior_predictive"][flow] - own).std() - 0.5) < 0.03 and abs(groups["prior"].x.std() - 3) < 0.1
print(json.dumps({g: {v: " ".join(a.dims) for v, a in group.items()} for g, group in groups.items()}))
`

func TestThePosteriorOpensInXarray(t *testing.T) {
	t.Parallel()
	python, f := pythonWithXarray(t), newFolder(t)
	f.write("data.csv", "t,Fluß/s,site\n1,1.1,=a\n2,1.9,b\n3,,c\n4,4.2,-4\n")
	const problem = "parameters: {'x[2]': 'normal(0, 3)', %s: 'normal(0, 1)'}\nderived: {total: 'x[1] + x[2]'}\ndata: data.csv\n" +
		"observations: {Fluß/s: 'normal(x[1] + x[2]*t, 0.5)'}\nsettings: {ess: 300}\n"
	// The second run must leave nothing of the first among its own variables.
	for _, name := range []string{"earlier", "draw"} {
		f.write("problem.yaml", fmt.Sprintf(problem, name))
		f.run(0, "run", "problem.yaml")
	}
	var dimensions map[string]map[string]string
	must(t, json.Unmarshal([]byte(f.finish(0, f.command(python, "-c", readArviZ)).stdout), &dimensions))
	if got := fmt.Sprint(dimensions["posterior"]); got != "map[draw_:chain draw total:chain draw x:chain draw x_dim_0]" {
		t.Errorf("the posterior has %s", got)
	}
	if f.has("results/posterior.zarr/posterior/earlier") || !f.has("results/previous/posterior.zarr/posterior/earlier/0.0") {
		t.Error("the earlier result did not move aside")
	}
	expectText(t, f.read("results/predictions.csv"), "new_q95,t,site\n", ",1,'=a\n", ",4,-4\n")
}

func TestSeveralModesAreNamed(t *testing.T) {
	t.Parallel()
	f := newFolder(t)
	f.write("problem.yaml", "parameters: {a: 'uniform(-10, 10)', b: 'uniform(-10, 10)'}\nderived: {sum: a + b}\n"+
		"log_likelihood: logsumexp(log(0.8) - 2*((a - 3)^2 + b^2), log(0.2) - 2*((a + 3)^2 + (b - 1)^2))\n")
	expectText(t, f.run(0, "run", "problem.yaml", "--ess", "600").stdout, "2 separate modes")
	expectText(t, f.read("results/report.html"), "<h2>2 separate modes</h2>")
	s := readJSON[struct {
		Distinct int `json:"distinct_draws"`
		Modes    []struct {
			Share      float64
			Parameters map[string]float64
		}
	}](t, f.path("results/summary.json"))
	rows := strings.Split(strings.TrimSpace(f.read("results/draws.csv")), "\n")[1:]
	if slices.Sort(rows); len(s.Modes) != 2 || s.Distinct != len(slices.Compact(rows)) {
		t.Fatalf("got %+v", s)
	}
	expectNear(t, "the smaller mode's share", s.Modes[1].Share, 0.2, 0.06)
	expectNear(t, "its a", s.Modes[1].Parameters["a"], -3, 0.2)
	expectNear(t, "its sum", s.Modes[1].Parameters["sum"], -2, 0.3)
}
