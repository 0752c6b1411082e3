package ledger

import (
	"context"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"os"
	"path/filepath"
	"testing"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/internal/run/storetest"
	"github.com/knothe-maps/knothe/test/logtest"
)

// finishedRun returns a store that holds threeRounds with all their evaluations,
// and the one file in it that matches pattern.
func finishedRun(t *testing.T, pattern string) (store artifact.Store, file string) {
	t.Helper()
	store, dir := newStore(t)
	wantEvaluated(t, store, threeRounds, 1, 2, 12, 13, 14, 21, 22)
	files, err := filepath.Glob(filepath.Join(dir, filepath.FromSlash(pattern)))
	if err != nil || len(files) != 1 {
		t.Fatalf("%s matches %q, %v", pattern, files, err)
	}
	return store, files[0]
}

func edit(t *testing.T, file string, change func([]byte) []byte) {
	t.Helper()
	data, err := os.ReadFile(file)
	if err == nil {
		err = os.WriteFile(file, change(data), 0o666)
	}
	if err != nil {
		t.Fatal(err)
	}
}

func cutOff(data []byte) []byte { return data[:len(data)/2] }

var damages = map[string]func([]byte) []byte{
	"cut off":      cutOff,
	"emptied":      func([]byte) []byte { return nil },
	"a bit turned": func(data []byte) []byte { data[30] ^= 1; return data },
	"misplaced":    func([]byte) []byte { return artifact.EncodeResults([]artifact.Result{result(99, 0)}) },
}

func TestDamagedResultsCostOnlyTheirPoints(t *testing.T) {
	for name, damage := range damages {
		t.Run(name, func(t *testing.T) {
			store, file := finishedRun(t, "results/000001-*/000000002.results")
			edit(t, file, damage)
			log := logtest.Capture(t)
			wantEvaluated(t, store, threeRounds, 14)
			wantEvaluated(t, store, threeRounds)
			log.Want(t, 1, "stored evaluations are lost")
			log.Want(t, 1, "000000002.results")
		})
	}
}

func TestADamagedRoundCostsNoEvaluation(t *testing.T) {
	for _, name := range []string{"000000-0.round", "000001-0.round", "000002-0.round"} {
		for _, damage := range damages {
			store, file := finishedRun(t, "rounds/"+name)
			edit(t, file, damage)
			log := logtest.Capture(t)
			wantEvaluated(t, store, threeRounds)
			wantEvaluated(t, store, threeRounds)
			log.Want(t, 1, "a stored round is lost")
			log.Want(t, 1, name)
		}
	}
}

func TestRoundsThatComeOutOtherwiseNeverMeetOldValues(t *testing.T) {
	store, file := finishedRun(t, "rounds/000001-0.round")
	if err := os.Remove(file); err != nil {
		t.Fatal(err)
	}
	log := logtest.Capture(t)
	changed := []artifact.Round{threeRounds[0], roundOf(15, 16, 17), roundOf(23, 24)}
	// Stopping after the new round 1 leaves the old round 2 as if it came next.
	wantEvaluated(t, store, changed[:2], 15, 16, 17)
	wantEvaluated(t, store, changed, 23, 24)
	log.Want(t, 1, "a stored round is lost")
	log.Want(t, 1, "000001-0.round is missing")
}

func TestObjectsOfANewerReleaseStopTheRun(t *testing.T) {
	for _, pattern := range []string{"rounds/000001-0.round", "results/000001-*/000000000.results"} {
		store, file := finishedRun(t, pattern)
		edit(t, file, func(data []byte) []byte {
			const versionAt = 8
			data[versionAt] = 200
			data = data[:len(data)-crc32.Size]
			return binary.LittleEndian.AppendUint32(data, crc32.ChecksumIEEE(data))
		})
		m := new(model)
		if err := play(t, store, m, threeRounds); !errors.Is(err, artifact.ErrVersion) || len(m.evaluated) > 0 {
			t.Errorf("%s: got %v after evaluating %v, want ErrVersion", pattern, err, m.evaluated)
		}
	}
}

func TestStrayObjectsAreIgnored(t *testing.T) {
	store, file := finishedRun(t, "results/000001-*")
	for _, key := range []string{"rounds/notes.txt", "rounds/000001-1.round.bak", "results/" + filepath.Base(file) + "/7.results"} {
		storetest.Put(t, store, key, []byte("someone else's"))
	}
	log := logtest.Capture(t)
	wantEvaluated(t, store, threeRounds)
	log.Want(t, 0, "lost")
}

// failingStore can neither read nor write one key.
type failingStore struct {
	artifact.Store
	failing string
}

var errStore = errors.New("the store is out of order")

func (s failingStore) Get(ctx context.Context, key string) ([]byte, error) {
	if key == s.failing {
		return nil, errStore
	}
	return s.Store.Get(ctx, key)
}

func (s failingStore) Put(ctx context.Context, key string, data []byte) error {
	if key == s.failing {
		return errStore
	}
	return s.Store.Put(ctx, key, data)
}

func TestAFailingStoreStopsTheRunAndIsNotTakenForDamage(t *testing.T) {
	finished, _ := finishedRun(t, "rounds")
	keys, err := finished.List(t.Context(), "")
	if err != nil || len(keys) != 3+7 {
		t.Fatalf("the keys are %q, %v", keys, err)
	}
	for _, key := range keys {
		reading := new(model)
		if err := play(t, failingStore{finished, key}, reading, threeRounds); !errors.Is(err, errStore) || len(reading.evaluated) > 0 {
			t.Errorf("failing to read %s gave %v after evaluating %v", key, err, reading.evaluated)
		}
		store, _ := newStore(t)
		writing := new(model)
		if err := play(t, failingStore{store, key}, writing, threeRounds); !errors.Is(err, errStore) {
			t.Errorf("failing to write %s gave %v", key, err)
		}
		if err := play(t, store, writing, threeRounds); err != nil || len(writing.evaluated) > 7+1 {
			t.Errorf("after failing to write %s, both runs evaluated %v, %v; want one point twice at most", key, writing.evaluated, err)
		}
	}
}
