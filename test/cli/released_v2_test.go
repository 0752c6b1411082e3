package cli_test

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/knothe-maps/knothe/pkg/artifact"
)

// The coordinator of commit 90ed09b wrote these samples. Their answers are closed forms, but for the ridge's, which is a quadrature.
var (
	lineAnswer       = map[string]quantity{"a": {Mean: 0.6208, SD: 0.2487}, "b": {Mean: 0.0838, SD: 0.1332}}
	editedLineAnswer = map[string]quantity{"a": {Mean: 0.6277, SD: 0.1252}, "b": {Mean: 0.0810, SD: 0.0670}}
	fieldAnswer      = map[string]quantity{"m[10]": {Mean: 0.5921, SD: 0.2407}, "m[120]": {Mean: 0.0963, SD: 0.1297}}
	ridgeAnswer      = map[string]quantity{"rate": {Mean: 0.5171, SD: 0.0275}, "first": {Mean: 2.0196, SD: 0.0479}}
	modesAnswer      = map[string]quantity{"x[1]": {Mean: 0, SD: 4.064}}
	roughAnswer      = map[string]quantity{"x[2]": {Mean: 0.990, SD: 0.2985}}
)

func TestStoresOfVersion2GoOnFromEveryPhase(t *testing.T) {
	t.Parallel()
	const goal = "--ess=600"
	for _, test := range []struct {
		sample, phase string
		// The run is stopped in this round, counted from 0: after its last result, or before if midway.
		round  int
		midway bool
		flag   string
		want   map[string]quantity
	}{
		{"network", `"phase":"network"`, 1, false, goal, fieldAnswer},
		{"ridge", `"phase":"optimise"`, 30, true, goal, ridgeAnswer},
		{"ridge", `"phase":"chains"`, 47, true, goal, ridgeAnswer},
		{"ridge", `"phase":"final"`, 50, false, goal, ridgeAnswer},
		{"modes", `"phase":"search"`, 3, false, goal, modesAnswer},
		{"particles", `"phase":"particles"`, 9, false, goal, roughAnswer},
		{"few", `"emulation"`, 1, true, "--accuracy=0.1", lineAnswer},
		{"few", `"emulation"`, 1, false, "--accuracy=0.1", lineAnswer},
		{"edit", `"phase":"earlier draws"`, 1, false, goal, editedLineAnswer},
		{"edit", `"phase":"final"`, 3, false, goal, editedLineAnswer},
	} {
		t.Run(fmt.Sprint(test.sample, "/", test.round, "/", test.midway), func(t *testing.T) {
			t.Parallel()
			f := released(t, "v2/"+test.sample)
			run := f.summary(".").Run
			expectText(t, f.stopIn(run, test.round, test.midway), test.phase)
			stored, files := f.storedRuns(run), f.contents("store/runs/*/results/*/*")
			stderr := f.run(0, "run", "problem.yaml", "--store", "store", test.flag).stderr
			if strings.Contains(stderr, "damaged") || f.summary("results").Run != run {
				t.Errorf("the run %s did not open whole:\n%s", run, stderr)
			}
			expectMoments(t, f.summary("results").Parameters, test.want)
			f.expectKept(stored, files)
			for point, times := range f.storedRuns(run) {
				if before := stored[point]; before > 0 && times > before {
					t.Fatalf("the model ran again at %v", point)
				}
			}
		})
	}
}

func TestAnEditReusesTheRunsInAStoreOfVersion2(t *testing.T) {
	t.Parallel()
	f := released(t, "v2/edit")
	stored, files := f.storedRuns(f.summary(".").Run), f.contents("store/runs/*/results/*/*")
	f.write("problem.yaml", strings.Replace(f.read("problem.yaml"), "normal(x, 0.15)", "normal(x, 0.1501)", 1))
	f.run(0, "run", "problem.yaml", "--store", "store", "--ess=600")
	reused := readJSON[struct {
		Count int `json:"reused_evaluations"`
	}](t, f.path("results/summary.json"))
	// A few points were run twice, to see that the model repeats itself.
	points := map[float64]bool{}
	for run := range stored {
		points[run.first] = true
	}
	if reused.Count < len(points) {
		t.Errorf("%d of %d stored points were reused", reused.Count, len(points))
	}
	expectMoments(t, f.summary("results").Parameters, editedLineAnswer)
	f.expectKept(nil, files)
}

// stopIn removes what a run that was killed in a round would not have written, and returns the round's state.
func (f folder) stopIn(run string, round int, midway bool) string {
	f.t.Helper()
	gone := append(f.glob("store/"+run+"/map.json"), f.glob("store/archive/manifests/"+run+"/000002.json")...)
	rounds, results := f.glob("store/"+run+"/rounds/*"), f.glob("store/"+run+"/results/*")
	gone = append(append(gone, rounds[round+1:]...), results[round+1:]...)
	if groups := f.glob(fmt.Sprintf("store/%s/results/%06d-*/*", run, round)); midway {
		gone = append(gone, groups[len(groups)-1])
	}
	for _, path := range gone {
		must(f.t, os.RemoveAll(path))
	}
	return string(decodeFile(f.t, rounds[round], artifact.DecodeRound).State)
}

func decodeFile[T any](t testing.TB, path string, decode func([]byte) (T, error)) T {
	t.Helper()
	data, err := os.ReadFile(path)
	must(t, err)
	value, err := decode(data)
	must(t, err)
	return value
}

// A storedRun is an evaluation, known by its round and row.
type storedRun struct {
	round, row           int
	first, logLikelihood float64
}

// storedRuns counts how often each evaluation is stored.
func (f folder) storedRuns(run string) map[storedRun]int {
	f.t.Helper()
	runs := map[storedRun]int{}
	for i, path := range f.glob("store/" + run + "/rounds/*-0.round") {
		points := decodeFile(f.t, path, artifact.DecodeRound).Points
		for _, group := range f.glob(fmt.Sprintf("store/%s/results/%06d-*/*.results", run, i)) {
			for _, result := range decodeFile(f.t, group, artifact.DecodeResults) {
				runs[storedRun{i, result.Index, points[result.Index][0], result.LogLikelihood}]++
			}
		}
	}
	return runs
}

func (f folder) contents(pattern string) map[string]string {
	f.t.Helper()
	files := map[string]string{}
	for _, path := range f.glob(pattern) {
		name, err := filepath.Rel(f.dir, path)
		must(f.t, err)
		files[name] = f.read(name)
	}
	return files
}

// expectKept checks that the files are unchanged, and that evaluations.csv has each of the runs.
func (f folder) expectKept(runs map[storedRun]int, files map[string]string) {
	f.t.Helper()
	for name, text := range files {
		if f.read(name) != text {
			f.t.Errorf("%s has changed", name)
		}
	}
	text := f.read("results/evaluations.csv")
	header, _, _ := strings.Cut(text, "\n")
	table, listed := parseCSV(f.t, text, strings.Split(header, ",")...), map[[2]float64]bool{}
	for i, logLikelihood := range table.numbers("log_likelihood") {
		first, err := strconv.ParseFloat(table.rows[i][0], 64)
		must(f.t, err)
		listed[[2]float64{first, logLikelihood}] = true
	}
	for run := range runs {
		if !listed[[2]float64{run.first, run.logLikelihood}] && run.logLikelihood > math.Inf(-1) {
			f.t.Fatalf("evaluations.csv lacks %+v", run)
		}
	}
}
