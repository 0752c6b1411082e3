package ledger

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/task"
)

// Evaluate returns the evaluations of round i's first limit points, or of all
// if it has fewer. Those that the store lacks, or has lost to damage, come from
// the evaluator and are stored as they arrive. Of several results for a point,
// the first one stored counts.
//
// If stored is not nil, it hears how many of those points are done so far and
// how many of them failed: once at the start, and after each stored group.
func (l *Ledger) Evaluate(ctx context.Context, i, limit int, stored func(done, failed int)) ([]artifact.Evaluation, error) {
	round, err := l.Round(ctx, i)
	if err != nil {
		return nil, err
	}
	points := round.Points
	limit = min(max(limit, 0), len(points))
	c := collector{answers: l.entries[i].answers, limit: limit, stored: stored}
	if l.store != nil {
		c.answers = newAnswers(len(points))
		c.answers.hold = l.hold
		if c.journal, err = openJournal(ctx, l.store, i, points, c.answers, limit); err != nil {
			return nil, err
		}
		l.entries[i].journal = c.journal
	}
	if missing := c.start(i, points); len(missing.Indices) > 0 {
		if err := c.collect(ctx, l.evaluator, missing); err != nil {
			return nil, err
		}
	}
	return c.answers.evaluations[:limit:limit], nil
}

func (l *Ledger) hold(predictions []float64) []float64 {
	if l.held += len(predictions); l.MostHeld > 0 && l.held > l.MostHeld && predictions != nil {
		return []float64{}
	}
	return predictions
}

// Recall reads the results of a round that has been evaluated, a group at a time.
func (l *Ledger) Recall(ctx context.Context, i int, visit func([]artifact.Result)) error {
	seen := map[int]bool{}
	return l.entries[i].journal.readGroups(ctx, func(g group) {
		visit(slices.DeleteFunc(g.results, func(r artifact.Result) bool {
			isRepeat := seen[r.Index]
			seen[r.Index] = true
			return isRepeat
		}))
	})
}

// answers holds a round's evaluations, as far as they are known.
type answers struct {
	evaluations []artifact.Evaluation
	known       []bool
	// hold, if set, returns what to keep of some predictions.
	hold func([]float64) []float64
}

func newAnswers(n int) *answers {
	return &answers{evaluations: make([]artifact.Evaluation, n), known: make([]bool, n)}
}

// unknown returns the first result for each point that has none yet.
func (a *answers) unknown(results []artifact.Result) ([]artifact.Result, error) {
	fresh := make([]artifact.Result, 0, len(results))
	seen := make(map[int]bool, len(results))
	for _, r := range results {
		if r.Index < 0 || r.Index >= len(a.known) {
			return nil, fmt.Errorf("a result has index %d in a round of %d points", r.Index, len(a.known))
		}
		if !a.known[r.Index] && !seen[r.Index] {
			seen[r.Index] = true
			fresh = append(fresh, r)
		}
	}
	return fresh, nil
}

func (a *answers) add(fresh []artifact.Result) {
	for _, r := range fresh {
		if a.hold != nil {
			r.Predictions = a.hold(r.Predictions)
		}
		a.evaluations[r.Index], a.known[r.Index] = r.Evaluation, true
	}
}

// collector gathers the answers for a round's first limit points.
type collector struct {
	answers *answers
	// journal is nil for a ledger in memory.
	journal      *journal
	limit        int
	done, failed int
	stored       func(done, failed int)
}

// start counts the points that are done, and returns the others.
func (c *collector) start(round int, points [][]float64) task.Batch {
	missing := task.Batch{Round: round}
	for index, point := range points[:c.limit] {
		if c.answers.known[index] {
			c.count(index)
		} else {
			missing.Indices, missing.Points = append(missing.Indices, index), append(missing.Points, point)
		}
	}
	c.report()
	return missing
}

func (c *collector) collect(ctx context.Context, evaluator task.Evaluator, missing task.Batch) error {
	if evaluator == nil {
		return errors.New("ledger: there are points to evaluate, but no evaluator")
	}
	storing, stop := withGrace(ctx)
	defer stop()
	err := evaluator.Evaluate(ctx, missing, func(results []artifact.Result) error { return c.keep(storing, results) })
	if err == nil && c.done < c.limit {
		return fmt.Errorf("ledger: the evaluator left %d of round %d's points without a result", c.limit-c.done, missing.Round)
	}
	return err
}

func (c *collector) keep(ctx context.Context, results []artifact.Result) error {
	fresh, err := c.answers.unknown(results)
	if err != nil || len(fresh) == 0 {
		return err
	}
	if c.journal != nil {
		if err := c.journal.append(ctx, fresh); err != nil {
			return err
		}
	}
	c.answers.add(fresh)
	for _, r := range fresh {
		c.count(r.Index)
	}
	c.report()
	return nil
}

func (c *collector) count(index int) {
	if index >= c.limit {
		return
	}
	c.done++
	if c.answers.evaluations[index].Failure != "" {
		c.failed++
	}
}

func (c *collector) report() {
	if c.stored != nil {
		c.stored(c.done, c.failed)
	}
}
