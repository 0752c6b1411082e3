// Package storetest holds the tests and benchmarks that every artifact.Store
// must pass.
package storetest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/knothe-maps/knothe/pkg/artifact"
)

// Run checks the contract of artifact.Store. Each call of open must return an
// empty store.
func Run(t *testing.T, open func(t *testing.T) artifact.Store) {
	for _, test := range []struct {
		name string
		run  func(*testing.T, artifact.Store)
	}{
		{"objects read back exactly", readsBack},
		{"an absent object is not found", absentObjects},
		{"an object is written once", writesOnce},
		{"of racing writers one wins", oneWriterWins},
		{"a reader sees all of an object or none", readsAreWhole},
		{"a listing goes by prefix and in order", listsByPrefix},
		{"scratch objects are replaced and deleted", scratchObjects},
		{"bad keys are refused", refusesBadKeys},
		{"a cancelled call changes nothing", cancelledCalls},
	} {
		t.Run(test.name, func(t *testing.T) { test.run(t, open(t)) })
	}
}

// Put stores an object or ends the test.
func Put(t testing.TB, store artifact.Store, key string, data []byte) {
	t.Helper()
	if err := store.Put(t.Context(), key, data); err != nil {
		t.Fatal(err)
	}
}

// WantObject fails the test unless store holds want under key.
func WantObject(t testing.TB, store artifact.Store, key string, want []byte) {
	t.Helper()
	if got, err := store.Get(t.Context(), key); err != nil || !bytes.Equal(got, want) {
		t.Errorf("Get(%q) = %.20q (%d bytes), %v; want %.20q (%d bytes)", key, got, len(got), err, want, len(want))
	}
}

// WantKeys fails the test unless store lists just want under prefix.
func WantKeys(t testing.TB, store artifact.Store, prefix string, want ...string) {
	t.Helper()
	if got, err := store.List(t.Context(), prefix); err != nil || !slices.Equal(got, want) {
		t.Errorf("List(%q) = %q, %v; want %q", prefix, got, err, want)
	}
}

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(data) // never fails
	return data
}

func readsBack(t *testing.T, store artifact.Store) {
	// S3 clients like to upload in parts from 16 MiB on.
	for _, size := range []int{0, 1, 4097, 17 << 20} {
		key, data := fmt.Sprintf("Deep/er/size_%d-b.bin", size), noise(size)
		Put(t, store, key, data)
		WantObject(t, store, key, data)
		if err := store.Put(t.Context(), key, append(data, 0)); !errors.Is(err, artifact.ErrExists) {
			t.Errorf("a second Put of %d bytes gave %v, want ErrExists", size, err)
		}
	}
}

func absentObjects(t *testing.T, store artifact.Store) {
	wantAbsent := func(key, name string) {
		t.Helper()
		if _, err := store.Get(t.Context(), key); !errors.Is(err, artifact.ErrNotFound) || !strings.Contains(err.Error(), name) {
			t.Errorf("Get(%q) gave %v, want ErrNotFound with the key", key, err)
		}
	}
	wantAbsent("nothing-yet", "nothing-yet")
	WantKeys(t, store, "")
	Put(t, store, "folder/object", []byte("x"))
	wantAbsent("folder/other", "other")
	wantAbsent("folder", "folder")
	wantAbsent("folder/object/below", "below")
}

func writesOnce(t *testing.T, store artifact.Store) {
	Put(t, store, "a/once", []byte("first"))
	if err := store.Put(t.Context(), "a/once", []byte("second")); !errors.Is(err, artifact.ErrExists) || !strings.Contains(err.Error(), "once") {
		t.Errorf("a second Put gave %v, want ErrExists with the key", err)
	}
	WantObject(t, store, "a/once", []byte("first"))
}

func oneWriterWins(t *testing.T, store artifact.Store) {
	const races, writers = 10, 8
	var keys []string
	for race := range races {
		key := fmt.Sprintf("race-%d/prize", race)
		keys = append(keys, key)
		errs := make([]error, writers)
		var group sync.WaitGroup
		for i := range errs {
			group.Go(func() { errs[i] = store.Put(t.Context(), key, noise(1000+i)) })
		}
		group.Wait()
		winner := slices.Index(errs, nil)
		for i, err := range errs {
			if winner < 0 || i != winner && !errors.Is(err, artifact.ErrExists) {
				t.Fatalf("want one success and ErrExists for the rest, got %v", errs)
			}
		}
		WantObject(t, store, key, noise(1000+winner))
	}
	WantKeys(t, store, "", keys...)
}

func readsAreWhole(t *testing.T, store artifact.Store) {
	data := noise(2 << 20)
	for key, put := range map[string]func(context.Context, string, []byte) error{"lasting": store.Put, "scratch": store.PutScratch} {
		written := make(chan error, 1)
		go func() { written <- put(t.Context(), key, data) }()
		for len(written) == 0 {
			if got, err := store.Get(t.Context(), key); !errors.Is(err, artifact.ErrNotFound) && !bytes.Equal(got, data) {
				t.Errorf("during its write, %s read as %d of %d bytes, %v", key, len(got), len(data), err)
			}
		}
		if err := <-written; err != nil {
			t.Fatal(err)
		}
		WantObject(t, store, key, data)
	}
}

func listsByPrefix(t *testing.T, store artifact.Store) {
	// '-' and '.' sort before '/', so a walk through folders meets these in another order.
	keys := []string{"a-b", "a.c", "a/b/c", "a/b/d", "a/bc", "a0", "b"}
	for _, key := range slices.Backward(keys) {
		Put(t, store, key, nil)
	}
	for _, prefix := range []string{"", "a", "a/", "a/b", "a/b/", "a/b/c", "a/b/c/", "b", "c", "c/d/", "../", "/"} {
		want := slices.DeleteFunc(slices.Clone(keys), func(key string) bool { return !strings.HasPrefix(key, prefix) })
		WantKeys(t, store, prefix, want...)
	}
}

func scratchObjects(t *testing.T, store artifact.Store) {
	ctx := t.Context()
	if err := store.Delete(ctx, "fits/input"); err != nil {
		t.Errorf("deleting from an empty store: %v", err)
	}
	for _, content := range []string{"the longer first", "second"} {
		if err := store.PutScratch(ctx, "fits/input", []byte(content)); err != nil {
			t.Fatal(err)
		}
		WantObject(t, store, "fits/input", []byte(content))
	}
	Put(t, store, "fits/outcome", nil)
	for range 2 {
		if err := store.Delete(ctx, "fits/input"); err != nil {
			t.Error(err)
		}
	}
	WantKeys(t, store, "", "fits/outcome")
}

// everyCall makes each kind of call on one key, and returns their errors by name.
func everyCall(ctx context.Context, store artifact.Store, key string) map[string]error {
	_, err := store.Get(ctx, key)
	return map[string]error{
		"Get":        err,
		"Delete":     store.Delete(ctx, key),
		"Put":        store.Put(ctx, key, []byte("new")),
		"PutScratch": store.PutScratch(ctx, key, []byte("new")),
	}
}

func refusesBadKeys(t *testing.T, store artifact.Store) {
	for _, key := range []string{"", "/a", "a/", "a//b", "../a", "a/../b", ".hidden", "a.", `a\b`, "a b", "C:a", "é", "a\x00"} {
		for call, err := range everyCall(t.Context(), store, key) {
			if err == nil || !strings.Contains(err.Error(), "cannot be a key") {
				t.Errorf("%s(%q) gave %v, want a refusal of the key", call, key, err)
			}
		}
	}
	WantKeys(t, store, "")
}

func cancelledCalls(t *testing.T, store artifact.Store) {
	Put(t, store, "kept", []byte("old"))
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for _, key := range []string{"kept", "new"} {
		errs := everyCall(ctx, store, key)
		_, errs["List"] = store.List(ctx, key)
		for call, err := range errs {
			if !errors.Is(err, context.Canceled) {
				t.Errorf("%s(%q) gave %v, want context.Canceled", call, key, err)
			}
		}
	}
	WantKeys(t, store, "", "kept")
	WantObject(t, store, "kept", []byte("old"))
}

// Benchmark times each call on objects the size of a small round.
func Benchmark(b *testing.B, store artifact.Store) {
	ctx, data, count := b.Context(), noise(16<<10), 0
	Put(b, store, "one/object", data)
	for _, call := range []struct {
		name string
		do   func() error
	}{
		{"Put", func() error { count++; return store.Put(ctx, fmt.Sprint("many/", count), data) }},
		{"PutScratch", func() error { count++; return store.PutScratch(ctx, fmt.Sprint("many/", count), data) }},
		{"Get", func() error { _, err := store.Get(ctx, "one/object"); return err }},
		{"List", func() error { _, err := store.List(ctx, "one/"); return err }},
	} {
		b.Run(call.name, func(b *testing.B) {
			for b.Loop() {
				if err := call.do(); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
