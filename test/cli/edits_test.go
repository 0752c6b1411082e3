package cli_test

import (
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"
)

// lineFit is the fit of a straight line, whose simulator imports a module, reads two inputs, and keeps a log and an output.
// It reads the second input by a name that no file shows, as it might a library.
type lineFit struct {
	folder
	priorMean, noise, offset float64
	y                        []float64
}

func newLineFit(t *testing.T) *lineFit {
	t.Parallel()
	needs(t, "python3")
	l := &lineFit{folder: newFolder(t), noise: 0.3, y: []float64{1.1, 1.4, 2.1}}
	l.write("problem.yaml", "parameters:\n  a: normal(0, 2)\n  b: normal(0, 2)\nmodel:\n  command: [python3, -B, model.py]\n"+
		"data: data.csv\nobservations:\n  y: normal(prediction, 0.3)\nsettings: {ess: 500}\n")
	l.write("data.csv", "x,y\n0,1.1\n1,1.4\n2,2.1\n")
	l.write("model.py", `import csv, json, os, sys
import physics
xs = [float(row["x"]) for row in csv.DictReader(open("data.csv"))]
offset, far = map(float, open("offset.txt").read().split())
offset += float(open("lib" + "rary").read())
for text in sys.stdin:
    request = json.loads(text)
    a, b = request["parameters"]["a"], request["parameters"]["b"]
    with open("calls.txt", "a") as log, open("last.txt", "w") as last:
        log.write("\n")
        last.write(text)
    reply = {"predictions": [physics.line(a, b, x) + offset + far * (a > 50) for x in xs]}
    if os.path.exists("do" + "wn") and a > float(open("do" + "wn").read()):
        reply = {"error": "no licence"}
    print(json.dumps({"id": request["id"], **reply}), flush=True)
`)
	for name, text := range map[string]string{
		"physics.py": "def line(a, b, x):\n    return a + b * x + 0.0\n", "offset.txt": "0.0 0", "library": "0.0", "plot.py": "", "calls.txt": "", "last.txt": "none",
	} {
		l.write(name, text)
	}
	return l
}

func (f folder) edit(name, old, replacement string) {
	f.t.Helper()
	expectText(f.t, f.read(name), old)
	f.write(name, strings.Replace(f.read(name), old, replacement, 1))
}

// count runs the problem, and returns the calls of the simulator.
func (l *lineFit) count(status int, args ...string) (calls int, stderr string) {
	l.t.Helper()
	l.write("calls.txt", "")
	stderr = l.run(status, append([]string{"run", "problem.yaml", "--slots", "2"}, args...)...).stderr
	return len(l.read("calls.txt")), stderr
}

// solve expects the closed form at the price of so many calls at most.
func (l *lineFit) solve(most int, args ...string) (calls int, stderr string) {
	l.t.Helper()
	if calls, stderr = l.count(0, args...); calls > most {
		l.t.Errorf("it took %d calls, want %d at most:\n%s", calls, most, stderr)
	}
	v := l.noise * l.noise
	mean, covariance := linearPosterior([]float64{l.priorMean, 0}, []float64{2, 2}, mat.NewDense(3, 2, []float64{1, 0, 1, 1, 1, 2}),
		mat.NewDense(3, 3, []float64{v, 0, 0, 0, v, 0, 0, 0, v}), []float64{l.y[0] - l.offset, l.y[1] - l.offset, l.y[2] - l.offset})
	expectMoments(l.t, l.summary("results").Parameters, map[string]quantity{
		"a": {Mean: mean.AtVec(0), SD: math.Sqrt(covariance.At(0, 0))}, "b": {Mean: mean.AtVec(1), SD: math.Sqrt(covariance.At(1, 1))},
	})
	return calls, stderr
}

func (l *lineFit) reused() int {
	return readJSON[struct {
		Reused int `json:"reused_evaluations"`
	}](l.t, l.path("results/summary.json")).Reused
}

const recheck, unbounded = 3, math.MaxInt

func TestLogsOutputsAndCommentsAreNoEdits(t *testing.T) {
	l := newLineFit(t)
	l.solve(unbounded)
	draws := l.read("results/draws.csv")
	l.write("plot.py", "import physics\n")
	l.write("last.txt", "mine")
	l.edit("model.py", "import physics", "# The laws:\nimport physics")
	l.edit("problem.yaml", "model:", "derived: {c: a + b} # their sum\nmodel:")
	if calls, _ := l.solve(recheck); calls != recheck {
		t.Errorf("%d runs were rechecked", calls)
	}
	l.edit("problem.yaml", "derived: {c: a + b}", "")
	must(t, os.Remove(l.path("last.txt")))
	if _, stderr := l.solve(0, "--no-recheck"); !strings.Contains(stderr, "not rechecked") || l.read("results/draws.csv") != draws {
		t.Errorf("the run was not found as it was:\n%s", stderr)
	}
}

func TestNoEditOfTheSimulatorGoesUnnoticed(t *testing.T) {
	l := newLineFit(t)
	l.solve(unbounded)
	first := l.summary("results").Run
	for _, e := range []struct {
		file, old, replacement, message string
		offset                          float64
	}{
		{"physics.py", "0.0", "0.3", "physics.py has changed", 0.3},
		{"offset.txt", "0.0 0", "0.0 1", "offset.txt has changed", 0},
		{"library", "0.0", "0.3", "though none of its files shows it: its prediction", 0.3},
		{"data.csv", "0,1.1\n1,1.4\n2,2.1", "2,2.1\n1,1.4\n0,1.1", `column "x", which the model gets, has changed`, 0},
	} {
		l.edit(e.file, e.old, e.replacement)
		l.offset = e.offset
		_, stderr := l.solve(unbounded)
		if expectText(t, stderr, e.message); l.reused() > 0 || l.summary("results").Run == first {
			t.Errorf("after an edit of %s, old runs were used", e.file)
		}
		l.edit(e.file, e.replacement, e.old)
		l.offset = 0
		if l.solve(3 * recheck); l.summary("results").Run != first {
			t.Errorf("with the edit of %s undone, the first run was not found", e.file)
		}
	}
}

func TestEditsBesideTheSimulatorKeepItsRuns(t *testing.T) {
	l := newLineFit(t)
	fresh, _ := l.solve(unbounded)
	expect := func(most int, message string) {
		t.Helper()
		_, stderr := l.solve(most)
		if expectText(t, stderr, message); l.reused() == 0 {
			t.Errorf("nothing was reused after a change to %s", message)
		}
	}
	l.write("data.csv", "x,y,note\n0,1.1,\n1,1.4,odd\n2,2.1,\n")
	expect(recheck, "the data's other columns")
	l.edit("data.csv", "1.1", "1.3")
	l.y[0] = 1.3
	expect(fresh*2/3, "the observed values")
	l.edit("problem.yaml", "0.3", "0.25")
	l.edit("problem.yaml", "a: normal(0", "a: normal(4")
	l.noise, l.priorMean = 0.25, 4
	expect(fresh*2/3, "the priors, the observation model")

	stored := l.files("results/store")
	for _, args := range [][]string{{"--fresh"}, {"--seed", "2"}} {
		if calls, _ := l.solve(unbounded, args...); l.reused() > 0 || calls < l.summary("results").Evaluations {
			t.Errorf("%q reused runs", args)
		}
		l.solve(recheck, slices.DeleteFunc(args, func(arg string) bool { return arg == "--fresh" })...)
	}
	for name, text := range stored {
		if l.read(name) != text {
			t.Errorf("%s was changed", name)
		}
	}
	if l.solve(recheck, "--seed", "3", "--other-seeds"); l.reused() == 0 {
		t.Error("--other-seeds reused nothing")
	}
}

func TestRechecksStayWithinACap(t *testing.T) {
	l, total := newLineFit(t), 0
	for _, limit := range []int{60, 60, 120} {
		calls, _ := l.count(3, "--max-evaluations", fmt.Sprint(limit))
		if total += calls; total > limit {
			t.Errorf("%d calls passed the cap of %d", total, limit)
		}
	}
	first := l.summary("results").Run
	l.edit("offset.txt", "0.0", "0.3")
	if l.count(3, "--max-evaluations", "120"); l.summary("results").Run == first {
		t.Error("with no room for a recheck, an edited input went unnoticed")
	}
}

func TestFailuresAreRetriedOnRequest(t *testing.T) {
	l := newLineFit(t)
	l.write("down", "1.1")
	l.count(3)
	l.write("down", "-99")
	_, stderr := l.count(1)
	expectText(t, stderr, "now fails where it worked before: no licence")
	must(t, os.Remove(l.path("down")))
	l.count(3, "--no-recheck")
	if l.solve(unbounded, "--no-recheck", "--retry-failed"); l.summary("results").Failed > 0 || strings.Contains(l.run(0, "runs", "problem.yaml").stdout, "licence") {
		t.Error("failures are left")
	}
}

func TestRunsAreExportedAndLearnedFrom(t *testing.T) {
	l := newLineFit(t)
	expectText(t, l.run(2, "runs", "problem.yaml").stderr, "there is no store here")
	l.solve(unbounded)
	paid := l.summary("results").Evaluations
	l.edit("problem.yaml", "0.3", "0.4")
	l.noise = 0.4
	// A wider posterior leans on its tails, so at an ESS of 500 the tolerance would be under three standard errors.
	l.solve(unbounded, "--ess", "1500")
	paid += l.summary("results").Evaluations
	text := l.run(0, "runs", "problem.yaml").stdout
	runs := parseCSV(t, text, "a", "b", "y[1]", "y[2]", "y[3]", "error", "seconds")
	expectNear(t, "the number of runs", float64(len(runs.rows)), float64(paid), 10)
	a, b, seconds := runs.numbers("a"), runs.numbers("b"), runs.numbers("seconds")
	for i, y := range runs.numbers("y[3]") {
		if math.Abs(y-a[i]-2*b[i]) > 1e-12 || !(seconds[i] > 0) {
			t.Fatalf("a run is %q", runs.rows[i])
		}
	}

	table := "b;a;y[1];y[2];y[3]\n"
	for i := range 100 {
		table += fmt.Sprintf("%.5g;%.5g;%.5g;%.5g;%.5g\n", b[i], a[i], a[i], a[i]+b[i], a[i]+2*b[i])
	}
	for message, bad := range map[string]string{
		"no column for y[3]":              strings.Replace(table, "y[3]", "z", 1),
		`has a column "y[4]"`:             "a,b,y[1],y[2],y[3],y[4]\n1,1,1,2,3,4\n",
		"runs.csv:3: the run has no":      "a,b,y[1],y[2],y[3]\n1,1,1,2,3\n1,,1,2,3\n",
		"the model does not reproduce th": strings.Replace(table, "b;a", "a;b", 1),
	} {
		l.write("runs.csv", bad)
		_, stderr := l.count(2, "--runs", "runs.csv")
		expectText(t, stderr, message)
	}
	l.write("runs.csv", table)
	must(t, os.RemoveAll(l.path("results")))
	if l.solve(unbounded, "--runs", "runs.csv"); l.reused() != 100 {
		t.Errorf("%d runs were reused", l.reused())
	}
	l.solve(recheck, "--runs", "runs.csv")

	l.edit("physics.py", "0.0", "0.3")
	out := l.run(0, "runs", "problem.yaml")
	if expectText(t, out.stderr, "physics.py has changed"); strings.Count(out.stdout, "\n") != 1 {
		t.Error("stale runs were exported")
	}
}
