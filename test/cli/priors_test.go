package cli_test

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
)

// The counts of two batches come from a rate that lies close to its bound at 0, so the first posterior is far from normal.
func TestTwoBatchesOneAfterTheOtherGiveThePosteriorOfBoth(t *testing.T) {
	t.Parallel()
	f := newFolder(t)
	study := func(name, priors, rows string) {
		f.write(name+".csv", "t,y\n"+rows)
		f.write(name+".yaml", "parameters:\n"+priors+"data: "+name+".csv\nobservations:\n  y: poisson(a + b*t)\n")
		f.run(0, "run", name+".yaml", "--out", name)
	}
	const priors, early, late = "  a: exponential(0.5)\n  b: uniform(0, 1.5)\n", "0,1\n1,0\n2,3\n3,4\n", "0,0\n5,6\n8,12\n"
	study("first", priors, early)
	study("both", priors, early+late)
	evidence := func(name string) float64 {
		return readJSON[struct {
			LogEvidence float64 `json:"log_evidence"`
		}](t, f.path(name+"/summary.json")).LogEvidence
	}
	for name, source := range map[string]string{"from-draws": "first/draws.csv", "from-map": "first/map.json"} {
		study(name, fmt.Sprintf("  b, a: learned(%q)\n", source), late)
		expectMoments(t, f.summary(name).Parameters, f.summary("both").Parameters)
		expectNear(t, "the sum of the evidences "+name, evidence("first")+evidence(name), evidence("both"), 0.15)
	}
	drawn := parseCSV(t, f.run(0, "sample", "from-map/map.json", "-n", "2000").stdout, "b", "a")
	if slices.Min(drawn.numbers("a")) < 0 || slices.Max(drawn.numbers("b")) > 1.5 {
		t.Error("the second map leaves the bounds of the first priors")
	}
}

func TestEveryCommandKeepsToTheConstraints(t *testing.T) {
	t.Parallel()
	needs(t, "python3")
	f := newFolder(t)
	f.write("model.py", "def simulate(a, b):\n    assert a > b\n    return [a, b]\n")
	f.write("data.csv", "y\n0\n0\n")
	const problem = "parameters:\n  a: normal(0, 1)\n  b: normal(0, 1)\nconstraints: [a > b]\nmodel:\n  python: model.py:simulate\n" +
		"data: data.csv\nobservations:\n  y: normal(prediction, 1)\n"
	f.write("problem.yaml", problem)
	f.run(0, "run", "problem.yaml", "--ess", "1000")
	// The larger and the smaller of two normals of variance 1/2.
	mean, sd := 1/math.Sqrt(2*math.Pi), math.Sqrt((1-1/math.Pi)/2)
	expectMoments(t, f.summary("results").Parameters, map[string]quantity{"a": {Mean: mean, SD: sd}, "b": {Mean: -mean, SD: sd}})
	result := readJSON[struct {
		LogEvidence float64 `json:"log_evidence"`
		Failed      int     `json:"failed_evaluations"`
	}](t, f.path("results/summary.json"))
	expectNear(t, "the log evidence", result.LogEvidence, -math.Log(4*math.Pi), 0.1)
	if result.Failed > 0 {
		t.Errorf("the model ran at %d points outside", result.Failed)
	}
	for _, args := range [][]string{{"simulate", "problem.yaml", "-n", "300"}, {"sample", "results/map.json", "-n", "300"}} {
		text := f.run(0, args...).stdout
		header, _, _ := strings.Cut(text, "\n")
		drawn := parseCSV(t, text, strings.Split(header, ",")...)
		a, b := drawn.numbers("a"), drawn.numbers("b")
		for i := range 300 {
			if !(a[i] > b[i]) {
				t.Fatalf("%s drew a = %g and b = %g", args[0], a[i], b[i])
			}
		}
	}
	// The points that the constraint ruled out were never run, so they must not stay impossible.
	f.write("model.py", "def simulate(a, b):\n    return [a, b]\n")
	f.run(0, "run", "problem.yaml", "--ess", "1000")
	f.write("problem.yaml", strings.Replace(problem, "constraints: [a > b]\n", "", 1))
	f.run(0, "run", "problem.yaml", "--ess", "1000")
	expectMoments(t, f.summary("results").Parameters, map[string]quantity{"a": {SD: math.Sqrt(0.5)}, "b": {SD: math.Sqrt(0.5)}})
}
