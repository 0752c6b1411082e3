//go:build unix

package cli_test

import (
	"encoding/csv"
	"os"
	"strings"
	"testing"
)

// newTrap copies a problem on which an earlier release was wrong without a warning.
func newTrap(t *testing.T, name, program string) folder {
	t.Parallel()
	needs(t, program)
	f := newFolder(t)
	must(t, os.CopyFS(f.dir, os.DirFS("testdata/traps/"+name)))
	return f
}

func (f folder) table(text string) sheet {
	header, err := csv.NewReader(strings.NewReader(text)).Read()
	must(f.t, err)
	return parseCSV(f.t, text, header...)
}

func TestStoredFailuresAreRunAgainOnceTheirCauseIsMended(t *testing.T) {
	f := newTrap(t, "missing-file", "python3")
	f.run(0, "run", "problem.yaml")
	expectText(t, f.run(0, "run", "problem.yaml").stderr, "it answers as before")
	f.write("high.txt", "0")
	expectText(t, f.run(0, "run", "problem.yaml").stderr, "now works at a point where it failed")
	expectMoments(t, f.summary("results").Parameters, map[string]quantity{"a": {Mean: 1.057, SD: 0.209}})
}

func TestAColumnThatAFunctionGetsIsPartOfTheModel(t *testing.T) {
	f := newTrap(t, "edited-column", "python3")
	f.run(0, "run", "problem.yaml")
	f.edit("data.csv", "6,0,", "6,12.74,")
	expectText(t, f.run(0, "run", "problem.yaml").stderr, `column "least"`)
	expectNear(t, "the forecast's 5% quantile", f.table(f.read("results/predictions.csv")).numbers("q05")[5], 12.74, 0.02)
}

func TestAFunctionThatReturnsOtherRowsIsRefused(t *testing.T) {
	f := newTrap(t, "edited-column", "python3")
	f.write("model.py", "def line(a, b):\n    return {'t': range(6), 'y': [a + b * t for t in range(6)]}\n")
	expectText(t, f.run(2, "run", "problem.yaml").stderr, `problem.yaml: the tables do not line up: in row 1 the model's "t" is "0"`)
}

func TestAFailedFirstCommandFailsThePointAndRunsNamesTheOutputs(t *testing.T) {
	f := newTrap(t, "first-command-fails", "awk")
	run := f.command(binary, "run", "case.pst", "--max-evaluations", "40")
	run.Env = append(run.Env, "TMPDIR="+t.TempDir())
	f.finish(3, run)
	text := f.run(0, "runs", "case.pst").stdout
	runs := parseCSV(t, text, "level", "slope", "h1", "h2", "h3", "error", "seconds")
	for i, slope := range runs.numbers("slope") {
		if hasFailed := runs.rows[i][5] != ""; hasFailed != (slope > 0.9) {
			t.Errorf("a run is %q", runs.rows[i])
		}
	}
	// Both the names and the numbers of earlier releases are read back.
	for _, table := range []string{text, strings.Replace(text, "h1,h2,h3", "obsval[1],obsval[2],obsval[3]", 1)} {
		f.write("runs.csv", table)
		run = f.command(binary, "run", "case.pst", "--runs", "runs.csv", "--max-evaluations", "20", "--out", t.TempDir())
		run.Env = append(run.Env, "TMPDIR="+t.TempDir())
		expectText(t, f.finish(3, run).stderr, "the model has reproduced 3")
	}
}

func TestANoiseParameterKeepsTheRunsAndCleaningKeepsTheResult(t *testing.T) {
	l := newLineFit(t)
	const goal = "--accuracy=0.1"
	paid, _ := l.solve(unbounded, goal)
	l.edit("problem.yaml", "  b:", "  s: lognormal(log(0.3), 0.01)\n  b:")
	l.edit("problem.yaml", "prediction, 0.3", "prediction, s")
	l.edit("problem.yaml", "data:", "  parameters: [a, b]\ndata:")
	more, stderr := l.solve(100, goal)
	if expectText(t, stderr, "parameters that the model does not get"); l.reused() < paid*9/10 {
		t.Errorf("%d runs of %d were reused", l.reused(), paid)
	}
	text := l.run(0, "runs", "problem.yaml").stdout
	runs := parseCSV(t, text, "a", "s", "b", "y[1]", "y[2]", "y[3]", "error", "seconds")
	if expectNear(t, "the number of runs", float64(len(runs.rows)), float64(paid+more-recheck), 8); runs.rows[0][1] != "" {
		t.Errorf("the first run is %q", runs.rows[0])
	}

	stored, draws := l.files("results/store"), l.read("results/draws.csv")
	if expectText(t, l.run(0, "clean", "--dry-run").stdout, "Would remove"); len(l.files("results/store")) != len(stored) {
		t.Error("a dry run removed files")
	}
	expectText(t, l.run(0, "clean").stdout, "Removed")
	for name := range stored {
		if l.has(name) == strings.Contains(name, "/fits/") {
			t.Errorf("%s is still there: %v", name, l.has(name))
		}
	}
	if l.solve(recheck, goal); l.read("results/draws.csv") != draws || l.run(0, "runs", "problem.yaml").stdout != text {
		t.Error("cleaning changed the draws or the runs")
	}
	expectText(t, l.run(2, "clean", "--store", ".").stderr, "there is no store here")

	l.write("runs.csv", text)
	if l.solve(100, goal, "--runs", "runs.csv", "--fresh"); l.reused() < len(runs.rows)*9/10 {
		t.Errorf("%d runs of the table's %d were used", l.reused(), len(runs.rows))
	}
}

func TestFreshRunsAfreshAndCanBeResumed(t *testing.T) {
	l := newLineFit(t)
	const goal = "--accuracy=0.1"
	// The simulator can kill the coordinator in its second round.
	l.edit("model.py", "    reply = {", "    if os.path.exists('st' + 'op') and os.path.getsize('calls.txt') > 40:\n        os.kill(os.getppid(), 9)\n    reply = {")
	paid, _ := l.solve(unbounded, goal)
	first := l.summary("results").Run
	l.write("stop", "")
	l.count(-1, goal, "--fresh")
	must(t, os.Remove(l.path("stop")))
	if calls, _ := l.solve(paid-20, goal, "--fresh"); calls <= recheck || l.summary("results").Run == first {
		t.Errorf("the resumed fresh run made %d calls", calls)
	}
	second := l.summary("results").Run
	if l.solve(recheck, goal); l.summary("results").Run != second {
		t.Error("the fresh run did not take the earlier one's place")
	}
}
