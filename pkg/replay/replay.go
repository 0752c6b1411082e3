// Package replay runs a model at given points, such as a posterior's draws, and never twice at one of them.
package replay

import (
	"context"
	"encoding/binary"
	"math"
	"slices"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/internal/run/ledger"
	"github.com/knothe-maps/knothe/pkg/task"
)

// Options say where the work is done and kept.
type Options struct {
	Evaluator task.Evaluator
	// Store, if set, keeps each run as it arrives, for any later call with some of the same points.
	// It must belong to this model alone.
	Store artifact.Store
	// RetryFailed runs the model again at the failures in the Store.
	RetryFailed bool
	// Progress, if set, is told how many of the points are done, and how many of those have failed.
	Progress func(done, failed int)
}

// Evaluate returns the model's evaluation at each of the points, which must differ from each other.
func Evaluate(ctx context.Context, points [][]float64, o Options) ([]artifact.Evaluation, error) {
	stored, err := ledger.Open(ctx, o.Store, o.Evaluator)
	if err != nil {
		return nil, err
	}
	stored.RetriesFailures = o.RetryFailed
	r := &replay{Options: o, ledger: stored, evaluations: make([]artifact.Evaluation, len(points)), open: map[string]int{}}
	for i, x := range points {
		r.open[key(x)] = i
	}
	// The latest round has the latest word on a failure that was run again.
	for i := stored.Len() - 1; i >= 0 && len(r.open) > 0; i-- {
		if err := r.recall(ctx, i); err != nil {
			return nil, err
		}
	}
	missing := slices.DeleteFunc(slices.Clone(points), func(x []float64) bool { return !r.isOpen(x) })
	if len(missing) > 0 {
		if err := stored.Append(ctx, artifact.Round{Points: missing}); err != nil {
			return nil, err
		}
		if err := r.begin(ctx, stored.Len()-1, missing); err != nil {
			return nil, err
		}
	}
	return r.evaluations, r.finish(ctx)
}

type replay struct {
	Options
	ledger      *ledger.Ledger
	evaluations []artifact.Evaluation
	// open has the index of each point that is neither known nor part of a work.
	open map[string]int
	// works[k] evaluates the points with the indices places[k].
	works  []*ledger.Work
	places [][]int
	// recalled and recalledFailures count the points that are known without a work.
	recalled, recalledFailures int
}

func key(x []float64) string {
	bytes := make([]byte, 0, 8*len(x))
	for _, v := range x {
		bytes = binary.LittleEndian.AppendUint64(bytes, math.Float64bits(v))
	}
	return string(bytes)
}

func (r *replay) isOpen(x []float64) bool {
	_, isOpen := r.open[key(x)]
	return isOpen
}

// recall goes on with a stored round that is wanted whole, so that a queue's tasks from before
// an interruption still count. Of any other round it takes what is there.
func (r *replay) recall(ctx context.Context, i int) error {
	round, err := r.ledger.Round(ctx, i)
	if err != nil {
		return err
	}
	if !slices.ContainsFunc(round.Points, func(x []float64) bool { return !r.isOpen(x) }) {
		return r.begin(ctx, i, round.Points)
	}
	return r.ledger.Survey(ctx, i, func(_ artifact.Round, result artifact.Result) bool {
		point, hasFailed := key(round.Points[result.Index]), result.Failure != ""
		if place, isOpen := r.open[point]; isOpen && (!hasFailed || !r.RetryFailed) {
			delete(r.open, point)
			if r.evaluations[place], r.recalled = result.Evaluation, r.recalled+1; hasFailed {
				r.recalledFailures++
			}
		}
		return true
	})
}

func (r *replay) begin(ctx context.Context, round int, points [][]float64) error {
	work, err := r.ledger.Begin(ctx, round, points, len(points))
	places := make([]int, len(points))
	for k, x := range points {
		places[k] = r.open[key(x)]
		delete(r.open, key(x))
	}
	r.works, r.places = append(r.works, work), append(r.places, places)
	return err
}

func (r *replay) tally() (done, failed int) {
	done, failed = r.recalled, r.recalledFailures
	for _, work := range r.works {
		d, f, _ := work.Tally()
		done, failed = done+d, failed+f
	}
	return done, failed
}

func (r *replay) finish(ctx context.Context) error {
	report := func() {
		if r.Progress != nil {
			r.Progress(r.tally())
		}
	}
	report()
	// A pool's work ends by itself, with its last result or with an error.
	err := r.ledger.Send(ctx, r.works, report)
	if err == nil {
		err = r.ledger.Await(func() bool { done, _ := r.tally(); return done == len(r.evaluations) }, report)
	}
	if r.ledger.Wait(); err != nil {
		return err
	}
	for k, work := range r.works {
		rows, evaluations := work.Answers(len(r.places[k]))
		for j, row := range rows {
			r.evaluations[r.places[k][row]] = evaluations[j]
		}
	}
	return nil
}
