package problem

import (
	"testing"
)

// effect is what an edit changes.
type effect int

const (
	nothing effect = iota
	run
	model
)

type edit struct {
	file, old, replacement string
	want                   effect
}

func checkEdits(t *testing.T, base files, edits []edit) {
	t.Helper()
	before := base.load(t)
	for _, e := range edits {
		after, got := base.with(t, e.file, e.old, e.replacement).load(t), nothing
		if after.RunHash(after.Options) != before.RunHash(before.Options) {
			got = run
		}
		if got == run && after.Fingerprint != before.Fingerprint {
			got = model
		}
		if got != e.want {
			t.Errorf("%q in place of %q in %s has the effect %d, want %d", e.replacement, e.old, e.file, got, e.want)
		}
	}
}

func TestEditsToAnODEProblem(t *testing.T) {
	const file = "problem.yaml"
	setting := func(text string, want effect) edit {
		return edit{file, "derived:", "settings: {" + text + "}\nderived:", want}
	}
	checkEdits(t, decay, []edit{
		{file, "-k*u", "(-k) * u # first order", nothing},
		{file, "u0: 10", "u0: 1e1", nothing},
		{file, "log(2)/k", "1/k", nothing},
		{"data.csv", "2.5,a", "2.50,z", nothing},
		setting("ess: 5000, max_evaluations: 9000, on_failure: reject, seed: 1", nothing),
		setting("seed: 2", run), setting("batch: 99", run), setting("alpha: 0", run), setting("degree: 3", run), setting("schedule: [1]", run),
		{file, "uniform(0, 2)", "uniform(0, 3)", run},
		{file, "u0: 10", "u0: 11", model},
		{file, "-k*u", "-k*u*u", model},
		{file, "u: u0", "u: 2*u0", model},
		{file, "ode:", "ode:\n    rtol: 1e-4", model},
		{file, "ode:", "ode:\n    start: -1", model},
		{file, "model:", "model:\n  version: 2", model},
		{file, "normal(u", "cauchy(u", model},
		{file, "  k: uniform(0, 2)\n  sigma: lognormal(0, 1)", "  sigma: lognormal(0, 1)\n  k: uniform(0, 2)", model},
		{file, "derived:", "event: k > 1\nderived:", model},
		{"data.csv", "2.5", "2.6", model},
		{"data.csv", "0,9", "0.1,9", model},
	})
	checkEdits(t, decay.with(t, file, "-k*u", "-u/half_life"), []edit{{file, "log(2)/k", "1/k", model}})
	checkEdits(t, hierarchy, []edit{{"cov.csv", "4", "5", run}, {file, "1/sqrt(gamma)", "gamma", run}})
}

func TestEditsToASimulator(t *testing.T) {
	const file = "problem.yaml"
	base := files{
		file: `parameters:
  a: normal(0, 1)
model:
  command: [python3, sim.py, --mesh=$DIR/mesh.txt, calls.log, -m, lib.main, src]
  files: [tables, "*.cfg"]
  timeout: 10m
data: data.csv
observations:
  y: normal(prediction, 1)
`,
		"data.csv": "place,y\n1,2\n", "sim.py": "1", "mesh.txt": "1", "calls.log": "1", "lib/main.py": "1", "src/main.go": "1", "src/out.txt": "1",
		"tables/a/b.dat": "1", "tables/__pycache__/c.pyc": "1", "a.cfg": "1", "other.py": "1",
	}
	edits := []edit{
		{file, "python3", "/opt/venv/bin/python3.12", nothing},
		{file, "10m", "2h", nothing},
		{file, "$DIR/", "", nothing},
		{file, "python3", "./other.py", model},
		{file, "src]", "src, --fine]", model},
		{"data.csv", "1,2", "5,2", model},
	}
	for name, want := range map[string]effect{
		"sim.py": model, "mesh.txt": model, "lib/main.py": model, "src/main.go": model, "tables/a/b.dat": model, "a.cfg": model,
		"calls.log": nothing, "src/out.txt": nothing, "tables/__pycache__/c.pyc": nothing, "other.py": nothing,
	} {
		edits = append(edits, edit{name, "1", "2", want})
	}
	checkEdits(t, base, edits)

	server := files{file: "parameters:\n  a: normal(0, 1)\nmodel:\n  umbridge: {url: 'http://127.0.0.1:1', name: m, returns: log_likelihood, config: {a: 1, b: 2}}"}
	checkEdits(t, server, []edit{
		{file, "127.0.0.1:1'", "127.0.0.1:2', concurrency: 4", nothing},
		{file, "a: 1, b: 2", "b: 2, a: 1", nothing},
		{file, "normal", "cauchy", run},
		{file, "b: 2", "b: 3", model},
		{file, "name: m", "name: n", model},
		{file, "log_likelihood", "log_posterior", model},
	})
	checkEdits(t, server.with(t, file, "log_likelihood", "log_posterior"), []edit{{file, "normal", "cauchy", model}})
}

// A release that hashed differently would not find the runs stored by this one.
func TestHashesStayAsReleased(t *testing.T) {
	p := decay.load(t)
	if got := p.Fingerprint + " " + p.RunHash(p.Options); got != "8e752dab8c0f6676626424e68ca36b07 12e6093293b49efa4c7e857cc3995720" {
		t.Errorf("the hashes are now %s", got)
	}
}
