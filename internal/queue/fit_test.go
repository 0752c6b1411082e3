package queue

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/task"
)

// echo is a handler whose outcome shows all that it was given.
type echo struct{ calls atomic.Int64 }

func (e *echo) handle(_ context.Context, fit task.Fit) (task.Fitted, error) {
	e.calls.Add(1)
	switch fit.Kind {
	case "error":
		return task.Fitted{}, errors.New("the matrix is singular")
	case "panic":
		panic("index out of range")
	}
	return echoed(fit), nil
}

func echoed(fit task.Fit) task.Fitted {
	return task.Fitted{Payload: fmt.Appendf(nil, "%d %.9s %s", len(fit.Data), fit.Data, fit.Spec), Status: fit.Kind}
}

func (e *echo) config(store artifact.Store) Config {
	return Config{Store: store, Prefix: "runs/a", Fit: e.handle, FitSlots: 2, Patience: endless}
}

func checkFits(t testing.TB, run *Run, fits ...task.Fit) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), deadline)
	defer cancel()
	fitted, err := run.Fit(ctx, fits)
	must(t, err)
	for i, fit := range fits {
		if want := echoed(fit); string(fitted[i].Payload) != string(want.Payload) || fitted[i].Status != want.Status {
			t.Errorf("fit %d gave %q, want %q", i, fitted[i], want)
		}
	}
}

func someFits() []task.Fit {
	large := make([]byte, 3<<20)
	return []task.Fit{
		{Kind: "a", Data: large, Spec: []byte("1")}, {Kind: "a", Data: large, Spec: []byte("2")},
		{Kind: "a", Data: []byte("small"), Spec: []byte("1")}, {Kind: "a1", Data: []byte("small")}, {Kind: "b"},
	}
}

func TestFitsReturnInOrderAndAreDoneOnce(t *testing.T) {
	t.Parallel()
	e, store, fits := new(echo), newStore(t), someFits()
	for range 2 {
		run := start(t, e.config(store))
		checkFits(t, run)
		checkFits(t, run, fits[:3]...)
		checkFits(t, run, fits...)
		must(t, run.Close(true))
	}
	if e.calls.Load() != int64(len(fits)) {
		t.Errorf("%d fits took %d calls", len(fits), e.calls.Load())
	}
	keys, err := store.List(t.Context(), "runs/a/")
	if must(t, err); len(keys) != len(fits) {
		t.Errorf("the store holds %q, want the outcomes alone", keys)
	}
}

func TestEqualFitsInOneCall(t *testing.T) {
	t.Parallel()
	fit := task.Fit{Kind: "a", Data: []byte("data")}
	checkFits(t, start(t, new(echo).config(newStore(t))), fit, fit, fit)
}

func TestDamagedOutcomeIsFittedAgain(t *testing.T) {
	t.Parallel()
	dir, fit := t.TempDir(), task.Fit{Kind: "a", Data: []byte("data")}
	store, err := artifact.NewDirStore(dir)
	must(t, err)
	run := start(t, new(echo).config(store))
	checkFits(t, run, fit)
	key := run.fitCache().Keys([]task.Fit{fit})[0].Outcome
	must(t, os.Remove(filepath.Join(dir, key)))
	must(t, store.Put(t.Context(), key, artifact.EncodeFitted([]byte("payload"), "")[:20]))
	checkFits(t, run, fit)
	if !wasLogged("a stored fit is lost", key) {
		t.Error("the damage was not reported")
	}
}

func TestFailedFitEndsTheCallAndSparesTheWorker(t *testing.T) {
	t.Parallel()
	run := start(t, new(echo).config(newStore(t)))
	for kind, cause := range map[string]string{"error": "the matrix is singular", "panic": "index out of range"} {
		_, err := run.Fit(t.Context(), []task.Fit{{Kind: kind}})
		wantError(t, err, "the fit "+kind+" failed", cause)
	}
	checkFits(t, run, someFits()...)
}

func TestResumedRunForgetsAFitsError(t *testing.T) {
	t.Parallel()
	c := startCluster(t)
	config := c.config(endless)
	serveWith := func(handle task.Handler) served {
		return startWorker(t, c.access, func(ctx context.Context, s Service) error {
			return ServeFits(ctx, s, Fitting{Store: config.Store, Handle: handle, Slots: 1})
		})
	}
	old := serveWith(func(context.Context, task.Fit) (task.Fitted, error) { return task.Fitted{}, errors.New("too old") })
	run, fit := start(t, config), task.Fit{Kind: "new"}
	_, err := run.Fit(t.Context(), []task.Fit{fit})
	wantError(t, err, "too old")
	must(t, run.Close(false))
	old.drain()
	must(t, receive(t, old.done))
	serveWith(new(echo).handle)
	checkFits(t, start(t, config), fit)
}

type fullStore struct{ artifact.Store }

func (fullStore) Put(context.Context, string, []byte) error {
	return errors.New("no space left on device")
}

func TestLongFitIsStoredDurablyOrNotAtAll(t *testing.T) {
	t.Parallel()
	store := newStore(t)
	_, err := ensureIdentity(t.Context(), store)
	must(t, err)
	config := new(echo).config(fullStore{store})
	config.Fit = func(ctx context.Context, _ task.Fit) (task.Fitted, error) {
		return task.Fitted{}, pause(ctx, worthSyncing)
	}
	_, err = start(t, config).Fit(t.Context(), someFits())
	wantError(t, err, "no space left on device")
}

func TestFitWorkerServesTheRunsOfItsStore(t *testing.T) {
	t.Parallel()
	c, ours, theirs := startCluster(t), new(echo), new(echo)
	config := c.config(endless)
	// Both workers start before any run has used their stores.
	for _, f := range []Fitting{
		{Store: config.Store, Location: "ours", Handle: ours.handle, Slots: 1},
		{Store: newStore(t), Location: "s3://theirs", Handle: theirs.handle, Slots: 4},
	} {
		startWorker(t, c.access, func(ctx context.Context, s Service) error { return ServeFits(ctx, s, f) })
	}
	await(t, "the workers", func() bool { return c.server.NumClients() == 2 })
	run := start(t, config)
	checkFits(t, run, someFits()...)
	await(t, "the other worker to be named", func() bool { return wasLogged("store differs", "s3://theirs") })
	if theirs.calls.Load() != 0 {
		t.Error("the worker with another store was used")
	}
	must(t, run.Close(true))
	c.checkEmpty()
}

func TestFitWorkerIsNotNamedBeforeItHasLookedAtTheStore(t *testing.T) {
	t.Parallel()
	store := t.TempDir()
	w := Worker{ID: "a", Role: RoleFit, Serves: store, Slots: 1, Started: time.Now().Add(-time.Minute)}
	r := newRoster(RoleFit, "new")
	if r.hear(toJSON(w)); wasLogged("store differs", store) {
		t.Error("the worker was named before it had heard the call")
	}
	w.Declined = "new"
	if r.hear(toJSON(w)); !wasLogged("store differs", store) {
		t.Error("the worker was not named after it had declined")
	}
}

// Every release must take this sample for the same store.
func TestIdentityOfTheFirstFormat(t *testing.T) {
	store, err := artifact.NewDirStore("testdata/store-v1")
	must(t, err)
	identity, err := ensureIdentity(t.Context(), store)
	if must(t, err); identity != "341228a5b82d8158" {
		t.Errorf("the identity is %q", identity)
	}
}

func BenchmarkFitRoundTrip(b *testing.B) {
	run, data := start(b, new(echo).config(newStore(b))), make([]byte, 32<<10)
	for i := 0; b.Loop(); i++ {
		copy(data, strconv.Itoa(i))
		checkFits(b, run, task.Fit{Kind: "a", Data: data})
	}
}
