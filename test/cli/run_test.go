package cli_test

import (
	"io/fs"
	"math"
	"os"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat"
)

// In bell, x is normal(0.8, √0.2) after the data.
const bell = `parameters:
  x: normal(0, 1)
log_likelihood: -2 * (x - 1)^2
derived:
  twice: 2 * x
`

var bellMoments = map[string]quantity{"x": {Mean: 0.8, SD: math.Sqrt(0.2)}, "twice": {Mean: 1.6, SD: 2 * math.Sqrt(0.2)}}

func TestTheResultsOfSIR(t *testing.T) {
	t.Parallel()
	f := newFolder(t)
	out := f.run(0, "run", sirProblem(), "--slots", "1")
	expectText(t, out.stdout, "beta", "gamma", "Log evidence")
	expectText(t, out.stderr, "temperature", "layer", "evaluation", "ESS", "Status: converged")

	s, reference := f.summary("results"), readJSON[summary](t, inCheckout("bench/problems/sir/reference.json"))
	expectMoments(t, s.Parameters, reference.Parameters)
	expectNear(t, "the log evidence", s.LogEvidence, reference.LogEvidence, 0.1)
	fields := readJSON[map[string]any](t, f.path("results/summary.json"))
	for _, name := range strings.Fields("status warnings evaluations failed_evaluations ess pareto_k log_evidence log_evidence_se map_efficiency layers parameters") {
		if fields[name] == nil {
			t.Errorf("summary.json has no %s", name)
		}
	}

	draws := parseCSV(t, f.read("results/draws.csv"), "beta", "gamma")
	expectMoments(t, draws.moments(), reference.Parameters)
	if beta := draws.numbers("beta"); s.ESS < 2000 || len(beta) < 2000 || math.Abs(stat.Correlation(beta[1:], beta[:len(beta)-1], nil)) > 0.1 {
		t.Errorf("want 2000 draws in random order, got %d with an ESS of %g", len(beta), s.ESS)
	}
	expectWeightedEvaluations(t, parseCSV(t, f.read("results/evaluations.csv"), "beta", "gamma", "log_likelihood", "error", "log_weight"), s)
	expectText(t, f.read("results/report.html"), "<svg", "infected")
	if f.read("results/store/"+s.Run+"/map.json") != f.read("results/map.json") {
		t.Error("the store holds another map than the folder")
	}

	f.run(0, "run", sirProblem(), "--slots", "4", "--out", "four")
	for _, name := range []string{"draws.csv", "evaluations.csv", "map.json", "summary.json"} {
		if f.read("results/"+name) != f.read("four/"+name) {
			t.Errorf("%s differs between one slot and four", name)
		}
	}
}

// expectWeightedEvaluations works the summary out again from evaluations.csv.
func expectWeightedEvaluations(t *testing.T, evaluations sheet, s summary) {
	t.Helper()
	if len(evaluations.rows) != s.Evaluations {
		t.Errorf("evaluations.csv has %d rows for %d evaluations", len(evaluations.rows), s.Evaluations)
	}
	var sum, squares, moment float64
	beta := evaluations.numbers("beta")
	for i, logWeight := range evaluations.numbers("log_weight") {
		if w := math.Exp(logWeight); !math.IsNaN(w) {
			sum, squares, moment = sum+w, squares+w*w, moment+w*beta[i]
		}
	}
	expectNear(t, "the ESS of the weights", sum*sum/squares, s.ESS, 0.05*s.ESS)
	expectNear(t, "the weighted mean", moment/sum, s.Parameters["beta"].Mean, 0.02*s.Parameters["beta"].SD)
}

func TestAFlagBeatsTheSetting(t *testing.T) {
	t.Parallel()
	f := newFolder(t)
	f.write("p.yaml", bell+"settings: {seed: 7, ess: 4000, max_evaluations: 50}\n")
	f.run(3, "run", "p.yaml")
	if s := f.summary("results"); s.Seed != 7 || s.Evaluations > 50 {
		t.Errorf("the settings gave seed %d and %d evaluations", s.Seed, s.Evaluations)
	}
	f.run(0, "run", "p.yaml", "--seed", "0", "--ess", "300", "--max-evaluations", "1e4")
	if s := f.summary("results"); s.Seed != 0 || s.ESS < 300 || s.ESS >= 4000 {
		t.Errorf("the flags gave seed %d and an ESS of %g", s.Seed, s.ESS)
	}
}

func TestExtendingKeepsEveryEvaluation(t *testing.T) {
	t.Parallel()
	f := newFolder(t)
	f.write("p.yaml", bell)
	points := func() []float64 {
		return parseCSV(t, f.read("results/evaluations.csv"), "x", "log_likelihood", "error", "log_weight").numbers("x")
	}
	out := f.run(3, "run", "p.yaml", "--max-evaluations", "700")
	expectText(t, out.stderr, "Status: budget", "max-evaluations")
	if s := f.summary("results"); s.Status != "budget" || s.Evaluations > 700 {
		t.Errorf("a cap of 700 gave %s after %d evaluations", s.Status, s.Evaluations)
	}
	for _, ess := range []string{"2000", "5000"} {
		before := points()
		expectText(t, f.run(0, "run", "p.yaml", "--ess", ess).stderr, "came from the store")
		if after := points(); len(after) <= len(before) || !slices.Equal(after[:len(before)], before) {
			t.Errorf("--ess %s went from %d points to %d, and should keep the first", ess, len(before), len(after))
		}
	}
	expectMoments(t, f.summary("results").Parameters, bellMoments)

	draws, count := f.read("results/draws.csv"), len(points())
	f.run(0, "run", "p.yaml", "--ess", "5000")
	if f.read("results/draws.csv") != draws || len(points()) != count {
		t.Error("repeating a finished run changed its results")
	}
}

func (f folder) files(dir string) map[string]string {
	f.t.Helper()
	files := map[string]string{}
	must(f.t, fs.WalkDir(os.DirFS(f.dir), dir, func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			files[name] = f.read(name)
		}
		return err
	}))
	return files
}

func TestAChangedProblemOrSeedStartsAfreshAndDestroysNothing(t *testing.T) {
	t.Parallel()
	f := newFolder(t)
	f.write("p.yaml", bell)
	f.write("results/notes.txt", "mine")
	f.run(0, "run", "p.yaml")
	first, stored := f.read("results/draws.csv"), f.files("results/store")

	reseeded := f.run(0, "run", "p.yaml", "--seed", "2")
	if f.read("results/draws.csv") == first || f.read("results/previous/draws.csv") != first {
		t.Error("another seed should give other draws, and put the old ones aside")
	}
	f.write("p.yaml", strings.Replace(bell, "x - 1", "x + 1", 1))
	edited := f.run(0, "run", "p.yaml")
	expectNear(t, "the edited problem's mean", f.summary("results").Parameters["x"].Mean, -0.8, 0.06)
	if strings.Contains(reseeded.stderr+edited.stderr, "Resumed") {
		t.Error("a changed run reused evaluations")
	}
	now := f.files("results/store")
	for name := range stored {
		if now[name] != stored[name] {
			t.Errorf("%s was changed or removed", name)
		}
	}

	f.write("p.yaml", bell)
	expectText(t, f.run(0, "run", "p.yaml").stderr, "Resumed")
	if f.read("results/draws.csv") != first || f.read("results/notes.txt") != "mine" {
		t.Error("going back should give the first draws, and leave the user's file")
	}
}

func TestAFailedRunLeavesNoStaleSummary(t *testing.T) {
	t.Parallel()
	f := newFolder(t)
	f.write("p.yaml", bell)
	f.run(0, "run", "p.yaml")
	f.run(1, "run", inCheckout("bench/awkward/all-impossible.yaml"))
	if f.has("results/summary.json") || f.has("results/draws.csv") || !f.has("results/previous/summary.json") {
		t.Error("the results of the run before should have moved to results/previous")
	}
}

func TestAnEventHasAProbabilityInPlaceOfTheEvidence(t *testing.T) {
	t.Parallel()
	f := newFolder(t)
	f.write("p.yaml", "parameters:\n  x[2]: normal(0, 1)\nevent: sum(x) / sqrt(2) > 3\n")
	expectText(t, f.run(3, "run", "p.yaml", "--max-evaluations", "20").stderr, "Status: budget")
	expectText(t, f.run(0, "run", "p.yaml").stdout, "Probability of sum(x) / sqrt(2) > 3")
	s, exact := f.summary("results"), math.Erfc(3/math.Sqrt2)/2
	expectNear(t, "the probability", s.Probability, exact, 0.2*exact)
	if s.ProbabilitySE <= 0 || s.ProbabilitySE > 0.07*exact || strings.Contains(f.read("results/summary.json"), "log_evidence") {
		t.Errorf("the summary is\n%s", f.read("results/summary.json"))
	}
	draws := parseCSV(t, f.read("results/draws.csv"), "x[1]", "x[2]")
	second := draws.numbers("x[2]")
	for i, first := range draws.numbers("x[1]") {
		if first+second[i] <= 3*math.Sqrt2 {
			t.Fatalf("draw %d lies outside the event", i+1)
		}
	}
	parseCSV(t, f.run(0, "sample", "results/map.json", "-n", "5").stdout, "x[1]", "x[2]")
}

func TestAnImpossibleEventGivesTheClosestValue(t *testing.T) {
	t.Parallel()
	f := newFolder(t)
	f.write("p.yaml", "parameters:\n  x: uniform(0, 2)\nevent: 7 - (x - 1)^2 > 10\n")
	expectText(t, f.run(1, "run", "p.yaml").stderr, "The closest value seen was 7, at x=1")
}

func TestASimulatorsWordsStayText(t *testing.T) {
	t.Parallel()
	needs(t, "python3")
	f := newFolder(t)
	f.write("p.yaml", "parameters:\n  x: normal(0, 1)\nmodel:\n  command: [python3, model.py]\n")
	f.write("model.py", `import json, sys
print("\x1b[2Jstarting", flush=True)
for line in sys.stdin:
    request = json.loads(line)
    reply = {"error": '=SUM(1,2) <b>"bold"</b>\x1b[31m'} if request["parameters"]["x"] > 0.5 else {"log_likelihood": 0}
    print(json.dumps({"id": request["id"], **reply}), flush=True)
`)
	out := f.run(3, "run", "p.yaml", "--ess", "200")
	evaluations := f.read("results/evaluations.csv")
	expectText(t, evaluations, `,"'=SUM(1,2) <b>""bold""</b>`)
	if strings.Contains(out.stdout+out.stderr+evaluations, "\x1b") || strings.Contains(f.read("results/report.html"), `<b>"bold"`) {
		t.Error("the simulator's escape codes or markup got through")
	}
	if s := f.summary("results"); s.Status != "unreliable" || s.Failed != strings.Count(evaluations, "SUM") {
		t.Errorf("got %s with %d failures", s.Status, s.Failed)
	}
}
