package cli_test

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// quickLearning suffices for these tests, which are about the command.
const quickLearning = "--stacks 1 --layers 2 --paths 1 --degree 2"

func (f folder) learn(status int, args string) output {
	f.t.Helper()
	return f.run(status, strings.Fields("learn "+quickLearning+" "+args)...)
}

// measurements has a ~ normal(10, 2) and b ~ normal(3a, 1), beside columns that have no density.
func measurements() string {
	rng, text := rand.New(rand.NewPCG(1, 2)), "id,site,a,=b,batch\n"
	for i := range 600 {
		a := 10 + 2*rng.NormFloat64()
		text += fmt.Sprintf("%d,north,%.5f,%.5f,7\n", i, a, 3*a+rng.NormFloat64())
	}
	return text + "600,south,,30,7\n"
}

func TestLearningAJointDensity(t *testing.T) {
	t.Parallel()
	f := newFolder(t)
	f.write("data.csv", measurements())
	expectText(t, f.learn(0, "data.csv --slots 1").stdout, "Held-out log-likelihood")
	s, entropy := f.summary("results"), math.Log(2*math.Pi*math.E*2)
	expectText(t, strings.Join(s.Warnings, " "), `"id"`, `"site"`, `"batch"`, "1 of 601 rows")
	expectNear(t, "the held-out log-likelihood", s.HeldOut, -entropy, 0.15)
	expectNear(t, "the Gaussian's", s.Gaussian, -entropy, 0.15)
	expectText(t, f.read("results/report.html"), "<svg")

	draws := parseCSV(t, f.run(0, "sample", "results/map.json", "-n", "4000").stdout, "a", "'=b")
	expectMoments(t, draws.moments(), map[string]quantity{"a": {Mean: 10, SD: 2}, "'=b": {Mean: 30, SD: math.Sqrt(37)}})
	parseCSV(t, f.run(0, "logpdf", "results/map.json", "results/draws.csv").stdout, "a", "'=b", "log_density")

	first, stored := f.read("results/map.json"), f.files("results/store")
	f.learn(0, "data.csv --slots 4")
	if f.read("results/map.json") != first || !maps.Equal(f.files("results/store"), stored) {
		t.Error("learning again should give the same map from the store")
	}
	expectText(t, f.learn(2, "results/draws.csv").stderr, "its own input")
	expectText(t, f.learn(2, "data.csv --columns a,site").stderr, `data.csv:2: "north"`)
}

func TestLearningAConditionalDensity(t *testing.T) {
	t.Parallel()
	f := newFolder(t)
	f.write("data.csv", measurements())
	f.learn(0, "data.csv --columns =b --given A")
	if s := f.summary("results"); !slices.Equal(s.Given, []string{"a"}) || s.Rows != 600 {
		t.Errorf("learned from %d rows given %q", s.Rows, s.Given)
	}
	sample := []string{"sample", "results/map.json", "-n", "4000"}
	out := f.run(0, append(sample, "--given", "a=11")...)
	expectMoments(t, parseCSV(t, out.stdout, "'=b").moments(), map[string]quantity{"'=b": {Mean: 33, SD: 1}})
	if out.stderr != "" {
		t.Errorf("a usual value got %q", out.stderr)
	}
	expectText(t, f.run(0, append(sample, "--given", "a=50")...).stderr, "unlike")
	expectText(t, f.run(2, sample...).stderr, "needs a value for a")

	f.write("points.csv", "=b,a\n33,11\n150,50\n")
	out = f.run(0, "logpdf", "results/map.json", "points.csv")
	expectNear(t, "the conditional log-density", parseCSV(t, out.stdout, "a", "'=b", "log_density").numbers("log_density")[0], -math.Log(2*math.Pi)/2, 0.15)
	expectText(t, out.stderr, "unfamiliar in 1 row, first at points.csv:3")
}

func TestSimulatingOnceServesLaterData(t *testing.T) {
	t.Parallel()
	f := newFolder(t)
	f.write("p.yaml", line)
	f.write("data.csv", lineData)
	few := f.run(0, "simulate", "p.yaml", "-n", "1000", "--slots", "1").stdout
	if f.has("results") {
		t.Error("simulate without --out stored something")
	}
	f.run(0, "simulate", "p.yaml", "-n", "1500", "--out", "simulation")
	many := f.run(0, "simulate", "p.yaml", "-n", "4000", "--out", "simulation")
	expectText(t, many.stderr, "1,500 of 4,000 evaluations came from the store")
	expectText(t, f.read("simulation/report.html"), "height")
	simulated := parseCSV(t, many.stdout, "slope", "height[1]", "height[2]")
	expectMoments(t, simulated.moments(), map[string]quantity{"slope": {SD: 1}, "height[1]": {SD: math.Sqrt2}, "height[2]": {SD: math.Sqrt(5)}})
	if len(simulated.rows) != 4000 || !strings.HasPrefix(many.stdout, few) {
		t.Errorf("got %d rows, which should start with those of a smaller -n", len(simulated.rows))
	}

	f.write("simulated.csv", many.stdout)
	f.learn(0, "simulated.csv --given height")
	byFlag := f.run(0, "sample", "results/map.json", "-n", "4000", "--given", "height[1]=0.4,height[2]=1.1").stdout
	expectMoments(t, parseCSV(t, byFlag, "slope").moments(), map[string]quantity{"slope": {Mean: (0.4 + 2*1.1) / 6, SD: 1 / math.Sqrt(6)}})
	if f.run(0, "sample", "results/map.json", "-n", "4000", "--data", "data.csv").stdout != byFlag {
		t.Error("--data and --given gave different draws")
	}
}

func TestSimulatingKeepsTheRowsWhereTheModelFails(t *testing.T) {
	t.Parallel()
	f := newFolder(t)
	f.write("p.yaml", strings.Replace(line, "slope * day", "sqrt(slope) * day", 1))
	f.write("data.csv", lineData)
	out := f.run(0, "simulate", "p.yaml", "-n", "200")
	simulated := parseCSV(t, out.stdout, "slope", "height[1]", "height[2]")
	heights, empty := simulated.numbers("height[1]"), 0
	for i, slope := range simulated.numbers("slope") {
		if math.IsNaN(heights[i]) != (slope < 0) {
			t.Fatalf("the slope %g gave the height %g", slope, heights[i])
		} else if slope < 0 {
			empty++
		}
	}
	expectText(t, out.stderr, fmt.Sprintf("%d of 200 rows have empty observations", empty))
}
