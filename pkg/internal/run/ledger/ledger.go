// Package ledger is a run's memory: its rounds of points in order, and the
// model's answer at each. Whatever it has stored is never evaluated again, and
// it never replaces or removes an object. docs/formats.md gives the keys.
package ledger

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/task"
)

// Ledger is not safe for concurrent use. It shares slices with its caller, and
// neither may change them.
type Ledger struct {
	// MostHeld, if positive, bounds the predictions that are returned in all, counted in
	// numbers. Further ones come back empty but not nil, and Recall reads them from the store.
	MostHeld int
	held     atomic.Int64
	// RetriesFailures takes stored failures for missing.
	RetriesFailures bool
	// store is nil for a ledger in memory.
	store     artifact.Store
	evaluator task.Evaluator
	entries   []entry
	// generation is that of the rounds that Append stores.
	generation int
	// references are set while rounds are taken from an earlier run.
	references references

	// submissions are those to a Pool. They signal each stored group and their end on changed.
	submissions sync.WaitGroup
	changed     chan struct{}
	trouble     atomic.Pointer[error]
}

// entry is what stays in memory of a round. With a store that is where
// to find it, as points, states and predictions can be large.
type entry struct {
	key, journal string
	round        artifact.Round
	answers      *answers
}

// Open returns the ledger in store, or an empty one in memory if store is nil.
//
// A damaged or missing round ends the ledger there, with a warning. The caller
// then appends that round and the later ones anew, and each whose points come
// out as before finds its evaluations again.
func Open(ctx context.Context, store artifact.Store, evaluator task.Evaluator) (*Ledger, error) {
	l := &Ledger{store: store, evaluator: evaluator, changed: make(chan struct{}, 1)}
	if store != nil {
		if err := l.loadRounds(ctx); err != nil {
			return nil, err
		}
	}
	return l, nil
}

// Len returns the number of rounds.
func (l *Ledger) Len() int { return len(l.entries) }

// Round returns round i, counting from 0.
func (l *Ledger) Round(ctx context.Context, i int) (artifact.Round, error) {
	if err := l.checkRound(i); err != nil {
		return artifact.Round{}, err
	}
	if l.store == nil {
		return l.entries[i].round, nil
	}
	return read(ctx, l.store, l.entries[i].key, artifact.DecodeRound)
}

// Append stores a new last round.
func (l *Ledger) Append(ctx context.Context, round artifact.Round) error {
	if l.store == nil {
		l.entries = append(l.entries, entry{round: round, answers: newAnswers(len(round.Points))})
		return nil
	}
	return l.storeRound(ctx, round)
}

// AppendAnswered stores a new last round whose evaluations are known. They go
// first, so that a crash between the two costs no runs.
func (l *Ledger) AppendAnswered(ctx context.Context, round artifact.Round, evaluations []artifact.Evaluation) error {
	const mostNumbers = 1 << 20
	results, width := make([]artifact.Result, len(evaluations)), 1
	for i, e := range evaluations {
		results[i], width = artifact.Result{Index: i, Evaluation: e}, max(width, len(e.Predictions))
	}
	if l.store != nil {
		j := newJournal(l.store, l.Len(), round.Points)
		for group := range slices.Chunk(results, 1+mostNumbers/width) {
			if err := j.put(ctx, l.references.shorten(artifact.EncodeResults(group))); err != nil {
				return err
			}
		}
	}
	err := l.Append(ctx, round)
	if l.store == nil {
		l.entries[l.Len()-1].answers.add(results)
	}
	return err
}

func (l *Ledger) checkRound(i int) error {
	if i < 0 || i >= len(l.entries) {
		return fmt.Errorf("ledger: there is no round %d among %d", i, len(l.entries))
	}
	return nil
}

func read[T any](ctx context.Context, store artifact.Store, key string, decode func([]byte) (T, error)) (T, error) {
	data, _, err := load(ctx, store, key)
	if err != nil {
		return *new(T), err
	}
	value, err := decode(data)
	if err != nil {
		err = fmt.Errorf("stored object %s: %w", key, err)
	}
	return value, err
}
