package ledger

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/task"
)

// Pool is an evaluator that takes further batches while earlier ones are out.
type Pool interface {
	// Submit returns at once. Its channel gets nil once each point has had a result kept, or else the error.
	Submit(ctx context.Context, batches []task.Batch, keep func(round int, results []artifact.Result) error) <-chan error
	Slots() int
}

// Slots is the size of the pool, and 0 for any other evaluator.
func (l *Ledger) Slots() int {
	if pool, ok := l.evaluator.(Pool); ok {
		return pool.Slots()
	}
	return 0
}

// Work gathers the answers for a round's first points. Of several results for a
// point, the first one stored counts, unless it is a failure that was run again.
type Work struct {
	missing task.Batch
	// journal is nil for a ledger in memory.
	journal *journal
	limit   int

	mu           sync.Mutex
	answers      *answers
	done, failed int
}

// Begin reads what is stored of the first limit points of round i, which are given.
func (l *Ledger) Begin(ctx context.Context, i int, points [][]float64, limit int) (w *Work, err error) {
	w = &Work{missing: task.Batch{Round: i}, answers: l.entries[i].answers, limit: min(max(limit, 0), len(points))}
	if l.store != nil {
		w.answers = newAnswers(len(points))
		w.answers.hold = l.hold
		if w.journal, err = openJournal(ctx, l.store, i, points, w.answers, w.limit); err != nil {
			return nil, err
		}
		l.entries[i].journal = w.journal.prefix
	}
	if l.RetriesFailures {
		w.answers.forgetFailures()
	}
	for index, point := range points[:w.limit] {
		if w.answers.known[index] {
			w.count(index)
		} else {
			w.missing.Indices, w.missing.Points = append(w.missing.Indices, index), append(w.missing.Points, point)
		}
	}
	return w, nil
}

// Tally counts the points that are done, the failures among them, and those that are still out.
func (w *Work) Tally() (done, failed, out int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.done, w.failed, w.limit - w.done
}

// Has says that the first n points are done.
func (w *Work) Has(n int) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return !slices.Contains(w.answers.known[:min(n, w.limit)], false)
}

// Answers returns the evaluations so far among the first n points, and their rows.
func (w *Work) Answers(n int) (rows []int, evaluations []artifact.Evaluation) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for row, e := range w.answers.evaluations[:min(n, w.limit)] {
		if w.answers.known[row] {
			rows, evaluations = append(rows, row), append(evaluations, e)
		}
	}
	return rows, evaluations
}

// Send has the missing points evaluated, and stores their results as they arrive. With a Pool it
// returns at once. Otherwise it returns when all are done, and calls stored after each group.
func (l *Ledger) Send(ctx context.Context, works []*Work, stored func()) error {
	works = slices.DeleteFunc(slices.Clone(works), func(w *Work) bool { return len(w.missing.Indices) == 0 })
	switch pool, isPool := l.evaluator.(Pool); {
	case len(works) == 0:
		return nil
	case isPool:
		l.submit(ctx, pool, works)
		return nil
	case l.evaluator == nil:
		return errors.New("ledger: there are points to evaluate, but no evaluator")
	}
	storing, stop := withGrace(ctx)
	defer stop()
	for _, w := range works {
		err := l.evaluator.Evaluate(ctx, w.missing, func(results []artifact.Result) error {
			isNews, err := w.keep(storing, results)
			if isNews {
				stored()
			}
			return err
		})
		if err := cmp.Or(err, w.checkDone()); err != nil {
			return err
		}
	}
	return nil
}

func (l *Ledger) submit(ctx context.Context, pool Pool, works []*Work) {
	storing, stop := withGrace(ctx)
	ended := pool.Submit(ctx, list.Map(works, func(w *Work) task.Batch { return w.missing }), func(round int, results []artifact.Result) error {
		defer l.signal()
		_, err := works[slices.IndexFunc(works, func(w *Work) bool { return w.missing.Round == round })].keep(storing, results)
		return err
	})
	l.submissions.Go(func() {
		defer stop()
		err := <-ended
		for _, w := range works {
			err = cmp.Or(err, w.checkDone())
		}
		if err != nil {
			l.trouble.CompareAndSwap(nil, &err)
		}
		l.signal()
	})
}

func (l *Ledger) signal() {
	select {
	case l.changed <- struct{}{}:
	default:
	}
}

// Await returns once the work that a Pool has done is enough, and calls stored as it grows.
func (l *Ledger) Await(isEnough func() bool, stored func()) error {
	for !isEnough() {
		if err := l.trouble.Load(); err != nil {
			return *err
		}
		<-l.changed
		stored()
	}
	return nil
}

// Wait returns when nothing more will be stored. The context of the work that is still out must have ended.
func (l *Ledger) Wait() { l.submissions.Wait() }

func (w *Work) checkDone() error {
	if _, _, out := w.Tally(); out > 0 {
		return fmt.Errorf("ledger: the evaluator left %d of round %d's points without a result", out, w.missing.Round)
	}
	return nil
}

// keep takes its lock only to write, as its calls do not overlap and nothing else writes.
func (w *Work) keep(ctx context.Context, results []artifact.Result) (isNews bool, err error) {
	fresh, err := w.answers.unknown(results)
	if err != nil || len(fresh) == 0 {
		return false, err
	}
	if w.journal != nil {
		if err := w.journal.append(ctx, fresh); err != nil {
			return false, err
		}
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.answers.add(fresh)
	for _, r := range fresh {
		w.count(r.Index)
	}
	return true, nil
}

func (w *Work) count(index int) {
	if index >= w.limit {
		return
	}
	if w.done++; w.answers.evaluations[index].Failure != "" {
		w.failed++
	}
}

func (l *Ledger) hold(predictions []float64) []float64 {
	if held := l.held.Add(int64(len(predictions))); l.MostHeld > 0 && held > int64(l.MostHeld) && predictions != nil {
		return []float64{}
	}
	return predictions
}

// Recall reads the results of a round that has been begun, a group at a time. It leaves out
// the failures that have no predictions.
func (l *Ledger) Recall(ctx context.Context, i int, visit func([]artifact.Result)) error {
	seen, j := map[int]bool{}, journal{store: l.store, prefix: l.entries[i].journal}
	return j.readGroups(ctx, func(g group) {
		visit(slices.DeleteFunc(g.results, func(r artifact.Result) bool {
			isNeedless := seen[r.Index] || r.Failure != "" && r.Predictions == nil
			seen[r.Index] = seen[r.Index] || !isNeedless
			return isNeedless
		}))
	})
}
