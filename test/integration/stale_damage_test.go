//go:build unix

package integration

import (
	"io/fs"
	"os"
	"path"
	"strings"
	"testing"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/test/smalldisk"
)

// rechecked is how many stored runs a command repeats before it trusts the others.
const rechecked = 3

// storedKeys returns the objects below dir whose names end so, in order.
func storedKeys(l *lab, dir, ending string) (names []string) {
	must(l.t, fs.WalkDir(os.DirFS(l.dir), dir, func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && strings.HasSuffix(name, ending) {
			names = append(names, name)
		}
		return err
	}))
	return names
}

func TestDamagedObjectsAreNoticedAndMadeAgain(t *testing.T) {
	t.Parallel()
	for name, damage := range map[string]func(string) string{
		"cut off":      func(object string) string { return object[:len(object)/2] },
		"a bit turned": func(object string) string { data := []byte(object); data[len(data)/2] ^= 1; return string(data) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			tr := newTrial(t)
			tr.tally.takes(0)
			tr.coordinator().exits(0)
			keys := func(ending string) []string { return storedKeys(tr.lab, "results/store", ending) }
			group, round, mapFile := keys(".results")[0], keys(".round")[1], keys("/map.json")[0]
			lost, err := artifact.DecodeResults([]byte(tr.read(group)))
			must(t, err)
			// With a round lost, the run goes back to the fits that planned it.
			for _, key := range append(keys(".fitted"), group, round, mapFile) {
				tr.write(key, damage(tr.read(key)))
			}
			tr.start("coordinator", "sample", mapFile, "-n", "1").exits(2, "map.json")

			before, _ := tr.tally.totals()
			tr.coordinator().exits(0, "damaged or cut off", path.Base(group), path.Base(round), ".fitted")
			tr.checkOutcome("results", undisturbed(t, 1).outcome)
			if after, _ := tr.tally.totals(); after-before != len(lost)+rechecked {
				t.Errorf("the simulator ran %d times for %d lost evaluations", after-before, len(lost))
			}
			if tr.read(path.Join(path.Dir(mapFile), "map-2.json")) != tr.read("results/map.json") {
				t.Error("the store has no sound copy of the map")
			}
		})
	}
}

// The disk grows in steps, so that it fills at different writes: those of rounds,
// evaluations and fits, and at last those of the results.
func TestAFullDiskIsExplainedAndTheRunResumes(t *testing.T) {
	t.Parallel()
	tr := newTrial(t)
	disk, size, stops := tr.path("results"), 16<<10, 0
	must(t, os.Mkdir(disk, 0o777))
	smalldisk.Mount(t, disk, size)
	coordinator := tr.coordinator()
	for ; coordinator.wait() != 0 && !t.Failed(); stops++ {
		coordinator.exits(1, "the disk is full", "run the same command again")
		if _, err := os.Stat(tr.path("results/summary.json")); err == nil {
			t.Error("a run that failed left a summary")
		}
		size *= 2
		smalldisk.Resize(t, disk, size)
		coordinator = tr.coordinator()
	}
	if t.Logf("the disk filled %d times", stops); stops < 3 {
		t.Error("that is too few to show much")
	}
	tr.finishes(coordinator, stops*(2*inFlight+rechecked)) // what was being stored, and what came next
}
