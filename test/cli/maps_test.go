package cli_test

import (
	"fmt"
	"math"
	"strings"
	"testing"
)

func TestAMapStandsAloneInTheUsersUnits(t *testing.T) {
	t.Parallel()
	f := newFolder(t)
	// The posterior is gamma(5, 0.03).
	f.write("p.yaml", "parameters:\n  rate: gamma(2, 0.01)\nlog_likelihood: 3 * log(rate) - 0.02 * rate\nderived:\n  half: rate / 2\n")
	f.run(0, "run", "p.yaml")
	text := f.read("results/map.json")
	f = newFolder(t)
	f.write("map.json", text)

	out := f.run(0, "sample", "map.json", "-n", "5000")
	draws, mean, sd := parseCSV(t, out.stdout, "rate", "half"), 5/0.03, math.Sqrt(5)/0.03
	expectMoments(t, draws.moments(), map[string]quantity{"rate": {Mean: mean, SD: sd}, "half": {Mean: mean / 2, SD: sd / 2}})
	if len(draws.rows) != 5000 || out.stderr != "" {
		t.Errorf("got %d rows and %q", len(draws.rows), out.stderr)
	}
	f.write("windows.json", "\ufeff"+strings.ReplaceAll(text, "\n", "\r\n"))
	if f.run(0, "sample", "windows.json", "-n", "5000", "--seed", "1").stdout != out.stdout || f.run(0, "sample", "map.json", "-n", "5000", "--seed", "2").stdout == out.stdout {
		t.Error("the map and the seed should decide the draws")
	}

	grid := "note,Rate\n"
	for rate := range 2000 {
		grid += fmt.Sprintf("text,%d.5\n", rate)
	}
	f.write("grid.csv", grid)
	logDensity := parseCSV(t, f.run(0, "logpdf", "map.json", "grid.csv").stdout, "rate", "log_density").numbers("log_density")
	mass := 0.0
	for _, v := range logDensity {
		mass += math.Exp(v)
	}
	expectNear(t, "the mass", mass, 1, 1e-3)
	expectNear(t, "the log-density at 150.5", logDensity[150], 5*math.Log(0.03)+4*math.Log(150.5)-0.03*150.5-math.Log(24), 0.25)

	f.write("edges.csv", "rate,note\n-1,outside\nNA,missing\n")
	out = f.run(0, "logpdf", "map.json", "edges.csv")
	expectText(t, out.stdout, "\n-1,-Inf\n,\n")
	expectText(t, out.stderr, "edges.csv:3")

	f.write("cut.json", text[:len(text)/2])
	f.write("edited.json", strings.Replace(text, `"rate"`, `"rota"`, 1))
	f.write("other.csv", "a,b\n1,2\n")
	for args, says := range map[string]string{
		"sample cut.json -n 1":                fmt.Sprintf("cut.json:%d:", 1+strings.Count(text[:len(text)/2-1], "\n")),
		"logpdf cut.json grid.csv":            "cut off",
		"sample edited.json -n 1":             "checksum",
		"sample grid.csv -n 1":                "grid.csv:1:",
		"sample map.json -n 1 --given rate=1": "not conditional",
		"logpdf map.json other.csv":           `other.csv:1: there is no column "rate"`,
	} {
		expectText(t, f.run(2, strings.Fields(args)...).stderr, says)
	}
}
