//go:build unix

package integration

import (
	"encoding/csv"
	"fmt"
	"io/fs"
	"maps"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
)

var buildShifted = sync.OnceValue(func() error { return goBuild("./testdata/shifted") })

// newShiftedLab has a problem whose log-likelihood is that of N(a + shift, 1) at
// 0, where the shift is a sum of numbers in all its files, each 0 at first.
func newShiftedLab(t *testing.T) *lab {
	must(t, buildShifted())
	l := newLab(t)
	l.write("problem.yaml", `parameters:
  a: normal(0, 1)
constants:
  c: 0
model:
  command: [./model.sh, "0.0"]
  files: [mesh.txt]
  version: "0"
data: data.csv
observations:
  y: normal(prediction + c + x, 1)
settings:
  ess: 100
`)
	l.write("model.sh", fmt.Sprintf("#!/bin/sh\nexec %q 0 \"$1\" $(cat mesh.txt unlisted.txt)\n", program(t, "shifted")))
	l.write("mesh.txt", "0\n")
	l.write("unlisted.txt", "0\n")
	l.write("data.csv", "x,y\n0,-0\n")
	return l
}

// shiftEdit adds 1 to the shift. It keeps each file's size and time, so that only
// the content can give it away.
type shiftEdit []struct{ file, from, to string }

var shiftEdits = map[string]shiftEdit{
	"the simulator":                {{"model.sh", " 0 ", " 1 "}},
	"its argument":                 {{"problem.yaml", `"0.0"`, `"1.0"`}},
	"a file that it reads":         {{"mesh.txt", "0", "1"}},
	"another file and the version": {{"unlisted.txt", "0", "1"}, {"problem.yaml", `version: "0"`, `version: "1"`}},
	"a file that nobody listed":    {{"unlisted.txt", "0", "1"}},
	"an observation":               {{"data.csv", "-0", "-1"}},
	"another column":               {{"data.csv", "0,", "1,"}},
	"a constant":                   {{"problem.yaml", "c: 0", "c: 1"}},
	"an expression":                {{"problem.yaml", "+ x", "+ 1"}},
}

// apply returns the function that takes the edit back.
func (e shiftEdit) apply(l *lab) (undo func()) {
	originals := make(map[string]string)
	for _, change := range e {
		info, err := os.Stat(l.path(change.file))
		must(l.t, err)
		originals[change.file] = l.read(change.file)
		l.write(change.file, strings.Replace(originals[change.file], change.from, change.to, 1))
		must(l.t, os.Chtimes(l.path(change.file), info.ModTime(), info.ModTime()))
	}
	return func() {
		for file, content := range originals {
			l.write(file, content)
		}
	}
}

// wantShift checks every row of evaluations.csv against the closed form.
func wantShift(l *lab, shift float64) {
	l.t.Helper()
	rows, err := csv.NewReader(strings.NewReader(l.read("results/evaluations.csv"))).ReadAll()
	if err != nil || len(rows) < 100 {
		l.t.Fatalf("evaluations.csv has %d rows: %v", len(rows), err)
	}
	cell := func(row []string, column string) float64 {
		value, err := strconv.ParseFloat(row[slices.Index(rows[0], column)], 64)
		must(l.t, err)
		return value
	}
	for _, row := range rows[1:] {
		residual := cell(row, "a") + shift
		if want := -(residual*residual + math.Log(2*math.Pi)) / 2; math.Abs(cell(row, "log_likelihood")-want) > 1e-9 {
			l.t.Fatalf("evaluations.csv has the row %q, whose log-likelihood should be %v", row, want)
		}
	}
}

// storedObjects returns the content of each file below dir, by its path in the lab.
func storedObjects(l *lab, dir string) map[string]string {
	objects := make(map[string]string)
	must(l.t, fs.WalkDir(os.DirFS(l.dir), dir, func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			objects[name] = l.read(name)
		}
		return err
	}))
	return objects
}

func TestNoOldValueIsUsedAfterAnEdit(t *testing.T) {
	t.Parallel()
	l := newShiftedLab(t)
	run := func(shift float64) map[string]string {
		t.Helper()
		l.start("coordinator", "run", "problem.yaml", "--slots", "2").exits(0)
		wantShift(l, shift)
		return storedObjects(l, "results/store")
	}
	stored, draws := run(0), l.read("results/draws.csv")
	for _, name := range slices.Sorted(maps.Keys(shiftEdits)) {
		t.Log("editing", name)
		undo := shiftEdits[name].apply(l)
		now := run(1)
		for key, content := range stored {
			if now[key] != content {
				t.Fatalf("%s was changed or removed", key)
			}
		}
		stored = now
		undo()
	}
	if !maps.Equal(run(0), stored) || l.read("results/draws.csv") != draws {
		t.Error("with the edits taken back, the first run was not found again as it was")
	}
}

// The interrupted run leaves tasks in NATS, and a worker that goes on answering them.
func TestNoOldValueIsUsedOnAClusterAfterAnEdit(t *testing.T) {
	t.Parallel()
	l, nats := newShiftedLab(t), startNATS(t)
	l = l.with("KNOTHE_NATS="+nats.url, "KNOTHE_STORE=store")
	l.start("worker", "--slots", "1")
	l.start("likelihood-worker", "--problem", "problem.yaml", "--slots", "1").says("ready for tasks")
	l.start("coordinator", "run", "problem.yaml").exits(0)
	interrupted := l.start("coordinator", "run", "problem.yaml", "--ess", "1000000")
	finished := len(storedObjects(l, "store"))
	await(t, "the longer run to store more", func() bool { return len(storedKeys(l, "store", "")) > finished+2 })
	interrupted.kill()

	shiftEdits["the simulator"].apply(l)
	coordinator := l.start("coordinator", "run", "problem.yaml").says("its model differs")
	l.start("likelihood-worker", "--problem", "problem.yaml", "--slots", "1")
	coordinator.exits(0)
	wantShift(l, 1)
}

// A worker that has read the problem but not yet started its simulator must not
// pass off the edited simulator's answers as those of the one that it read.
func TestAnEditUnderAWaitingWorkerIsNoticed(t *testing.T) {
	t.Parallel()
	l, nats := newShiftedLab(t), startNATS(t)
	edited := newShiftedLab(t)
	worker := edited.start("likelihood-worker", "--nats", nats.url, "--problem", "problem.yaml", "--slots", "1").says("ready for tasks")
	shiftEdits["the simulator"].apply(edited)

	l = l.with("KNOTHE_NATS="+nats.url, "KNOTHE_STORE=store")
	l.start("worker", "--slots", "1")
	coordinator := l.start("coordinator", "run", "problem.yaml")
	await(t, "the worker to refuse or the run to end", func() bool { return worker.ended() || coordinator.ended() })
	if coordinator.ended() && coordinator.wait() == 0 {
		wantShift(l, 0)
	} else {
		worker.says("model.sh has changed")
	}
}
