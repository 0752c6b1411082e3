package cli_test

import (
	"encoding/csv"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/knothe-maps/knothe/test/publicdata"
)

// The straight line a + b·t, with standard normal priors and errors of sd 0.5, is observed at t = -2 … 2.
// Those times sum to zero, so a and b are independent under the posterior.
const (
	linePriors       = "parameters:\n  a: normal(0, 1)\n  b: normal(0, 1)\n"
	lineTable        = "t,y\n-2,0.1\n-1,0.4\n0,1.3\n1,1.4\n2,2.2\n0.5,\n6,\n"
	lineNoise        = 0.25
	lineVarA         = 1 / (1 + 5/lineNoise)
	lineVarB         = 1 / (1 + 10/lineNoise)
	lineMeanA        = 5.4 / lineNoise * lineVarA
	lineMeanB        = 5.2 / lineNoise * lineVarB
	lineObservations = "observations:\n  y: normal(a + b*t, 0.5)\n"
)

func fittedLine(t *testing.T) folder {
	f := newFolder(t)
	f.write("data.csv", lineTable)
	f.write("line.yaml", linePriors+"data: data.csv\nderived:\n  rise: 10*b\n"+lineObservations)
	f.run(0, "run", "line.yaml")
	return f
}

// anySheet reads a table whatever its header.
func (f folder) anySheet(name string) sheet {
	f.t.Helper()
	header, err := csv.NewReader(strings.NewReader(f.read(name))).Read()
	must(f.t, err)
	return parseCSV(f.t, f.read(name), header...)
}

type validation struct {
	Rows           int
	Coverage, RMSE float64
	LogScore       float64     `json:"log_score"`
	HeldOut        *validation `json:"held_out"`
}

func (f folder) validation(out string) *validation {
	return readJSON[struct{ Validation *validation }](f.t, f.path(out+"/summary.json")).Validation
}

func TestPredictMatchesALinesClosedForm(t *testing.T) {
	t.Parallel()
	f := fittedLine(t)
	times, values := []float64{3, 4, 5, 8}, []float64{2.9, 2.8, 9, math.NaN()}
	f.write("later.csv", "t,y\n3,2.9\n4,2.8\n5,9\n8,\n")
	f.write("later.yaml", linePriors+"  shock: normal(1, 0.3)\nconstants:\n  gain: 1.1\ndata: later.csv\nobservations:\n  y: normal(gain*(a + b*t) + shock - 1, 1)\n")
	said := f.run(0, "predict", "later.yaml", "--from", "results", "-n", "1000", "--out", "later")
	expectText(t, said.stderr, "no draws of shock")
	expectText(t, said.stdout, "y[4]", "3 observed rows: coverage")

	table, want := f.anySheet("later/predictions.csv"), validation{Rows: 3, Coverage: 2.0 / 3}
	for row, time := range times {
		mean, variance := 1.1*(lineMeanA+lineMeanB*time), 1.21*(lineVarA+lineVarB*time*time)+0.09
		sd, measurement := math.Sqrt(variance), distuv.Normal{Mu: mean, Sigma: math.Sqrt(variance + 1)}
		expectNear(t, "the mean", table.numbers("mean")[row], mean, 0.12*sd)
		expectNear(t, "the sd", table.numbers("sd")[row], sd, 0.08*sd)
		expectNear(t, "new_q95", table.numbers("new_q95")[row], measurement.Quantile(0.95), 0.15*measurement.Sigma)
		if !math.IsNaN(values[row]) {
			miss := values[row] - mean
			want.RMSE, want.LogScore = want.RMSE+miss*miss/3, want.LogScore+measurement.LogProb(values[row])/3
		}
	}
	got := f.validation("later")
	if got.Rows != want.Rows || got.Coverage != want.Coverage || got.HeldOut != nil {
		t.Errorf("the validation is %+v, want %+v", got, want)
	}
	expectNear(t, "the RMSE", got.RMSE, math.Sqrt(want.RMSE), 0.1)
	expectNear(t, "the log score", got.LogScore, want.LogScore, 0.3)
	if s := f.summary("later"); s.Kind != "prediction" || s.Evaluations != 1000 || !f.has("later/posterior.zarr/predictions") {
		t.Errorf("the summary is %+v", s)
	}
	expectText(t, f.read("later/report.html"), "The prediction is complete")

	t.Run("at 100 of the result's own draws", func(t *testing.T) {
		expectText(t, f.run(0, "predict", "line.yaml", "--from", "results").stderr, "say nothing about new data")
		all, some := strings.Split(f.read("results/draws.csv"), "\n"), strings.Fields(f.read("predictions/draws.csv"))[1:]
		slices.Sort(some)
		if len(slices.Compact(some)) != 100 || slices.ContainsFunc(some, func(row string) bool { return !slices.Contains(all, row) }) {
			t.Errorf("these are not 100 distinct rows of the result: %q", some)
		}
	})
	t.Run("but not from bad input", func(t *testing.T) {
		f.write("event.yaml", linePriors+"event: a > 2\n")
		f.write("blind.yaml", linePriors+"log_likelihood: -a^2\n")
		for want, args := range map[string]string{
			"such as --from results":    "later.yaml",
			"no folder of this name":    "later.yaml --from absent",
			"summary.json is missing":   "later.yaml --from .",
			"would replace the result":  "later.yaml --from results --out ./results/",
			`takes no "event"`:          "event.yaml --from results",
			"there is nothing to predi": "blind.yaml --from results",
		} {
			expectText(t, f.run(2, append([]string{"predict"}, strings.Fields(args)...)...).stderr, want)
		}
	})
}

func TestPredictRunsASimulatorOnceAtEachDraw(t *testing.T) {
	t.Parallel()
	needs(t, "python3")
	f := fittedLine(t)
	simulator := func(factor int, limit float64) {
		f.write("case/model.py", fmt.Sprintf(`def line(a, b, data):
    print(a, file=open("../calls", "a"))
    assert b < %g, "too steep"
    return [%d * (a + b * t) for t in data["t"]]
`, limit, factor))
	}
	f.write("case/data.csv", "t,y\n3,\n")
	f.write("case/scenario.yaml", linePriors+"model:\n  python: model.py:line\ndata: data.csv\nobservations:\n  y: normal(prediction, 0.5)\n")
	predict := func(status, calls int, flags ...string) string {
		t.Helper()
		f.write("calls", "")
		said := f.run(status, append([]string{"predict", "case/scenario.yaml", "--from", "results", "--no-recheck"}, flags...)...)
		points := strings.Fields(f.read("calls"))
		if status != 0 {
			// After a streak of failures, a point that has worked is run again to rule out an outage.
			points = slices.Compact(slices.Sorted(slices.Values(points)))
		}
		if got := len(points); got != calls || strings.Contains(said.stderr, "the prior") {
			t.Errorf("%q ran the model %d times, want %d, and said:\n%s", flags, got, calls, said.stderr)
		}
		return said.stderr
	}
	mean := func() float64 { return f.anySheet("predictions/predictions.csv").numbers("mean")[0] }
	simulator(1, 9)
	predict(0, 20, "-n", "20")
	expectText(t, predict(0, 10, "-n", "30"), "Resumed: 20 of 30")
	before := mean()
	simulator(2, 9)
	predict(0, 30, "-n", "30")
	expectNear(t, "the edited simulator's mean", mean(), 2*before, 1e-9)
	simulator(1, lineMeanB)
	expectText(t, predict(3, 30, "-n", "30"), "Status: unreliable", "too steep", "leave those draws out")
}

func TestPredictTakesAPESTProjectAndItsStatus(t *testing.T) {
	t.Parallel()
	needs(t, "awk")
	f := newFolder(t)
	must(t, os.CopyFS(f.path("case"), os.DirFS(inCheckout("examples/pest"))))
	f.run(3, "run", "case/case.pst", "--max-evaluations", "40")
	f.write("case/later.pst", strings.Replace(f.read("case/case.pst"), "h4 0.0 0.0", "h4 7.2 5.0", 1))
	expectText(t, f.run(3, "predict", "case/later.pst", "--from", "results", "-n", "12").stderr, "whose status is budget")
	draws := f.anySheet("predictions/draws.csv").moments()
	head := draws["level"].Mean - 4*draws["slope"].Mean
	expectNear(t, "the fourth head", f.anySheet("predictions/predictions.csv").numbers("mean")[3], head, 1e-6)
	if v := f.validation("predictions"); v.Rows != 4 || v.HeldOut.Rows != 1 || math.Abs(v.HeldOut.RMSE-math.Abs(head-7.2)) > 1e-6 {
		t.Errorf("the validation is %+v, and of the held-out rows %+v", v, v.HeldOut)
	}
	expectText(t, f.run(0, "worth", "results", "--of", "H4").stderr, "status is budget", "taken to be exact")
}

func TestPredictScoresHymodsHeldOutYear(t *testing.T) {
	t.Parallel()
	needs(t, "python3")
	source, f := publicdata.Need(t, filepath.Join("problems", "hymod")), newFolder(t)
	must(t, os.CopyFS(f.dir, os.DirFS(source)))
	f.write("later.yaml", strings.Replace(f.read("problem.yaml"), "data.csv", "with-2016.csv", 1))
	f.run(0, "run", "problem.yaml", "--accuracy", "0.2")
	f.run(0, "predict", "later.yaml", "--from", "results")
	if v := f.validation("predictions"); v.Rows != 1461 || v.HeldOut.Rows != 366 || v.HeldOut.Coverage < 0.8 {
		t.Errorf("the validation is %+v, and of the held-out rows %+v", v, v.HeldOut)
	}
}
