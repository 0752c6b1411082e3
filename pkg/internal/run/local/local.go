// Package local does a run's work in the goroutines of this process.
package local

import (
	"context"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/task"
)

// Evaluator calls a model from so many goroutines.
type Evaluator struct {
	Model func(x []float64) artifact.Evaluation
	Slots int
}

// Evaluate implements task.Evaluator.
func (e Evaluator) Evaluate(ctx context.Context, batch task.Batch, keep func([]artifact.Result) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	results := make(chan artifact.Result, len(batch.Points))
	var next atomic.Int64
	var slots sync.WaitGroup
	for range e.Slots {
		slots.Go(func() {
			for i := int(next.Add(1)) - 1; i < len(batch.Points) && ctx.Err() == nil; i = int(next.Add(1)) - 1 {
				results <- artifact.Result{Index: batch.Indices[i], Evaluation: e.Model(batch.Points[i])}
			}
		})
	}
	go func() {
		slots.Wait()
		close(results)
	}()
	var err error
	// Whatever arrives while one group is being stored makes the next.
	for first := range results {
		group := []artifact.Result{first}
		for range len(results) {
			group = append(group, <-results)
		}
		if err == nil {
			if err = keep(group); err != nil {
				cancel()
			}
		}
	}
	if err != nil {
		return err
	}
	return context.Cause(ctx)
}

// Fitter does so many fits at once.
type Fitter struct {
	Handle task.Handler
	Slots  int
}

// Fit implements task.Fitter.
func (f Fitter) Fit(ctx context.Context, fits []task.Fit) ([]task.Fitted, error) {
	outcomes := make([]task.Fitted, len(fits))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(f.Slots)
	for i, fit := range fits {
		group.Go(func() (err error) {
			outcomes[i], err = f.Handle(ctx, fit)
			return err
		})
	}
	return outcomes, group.Wait()
}
