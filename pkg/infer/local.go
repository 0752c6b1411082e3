package infer

import (
	"context"
	"fmt"
	"math"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/task"
)

// localEvaluator calls the problem's functions from goroutines.
type localEvaluator struct {
	problem Problem
	slots   int
}

func (e localEvaluator) Evaluate(ctx context.Context, batch task.Batch, keep func([]artifact.Result) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	results := make(chan artifact.Result, len(batch.Points))
	var next atomic.Int64
	var slots sync.WaitGroup
	for range e.slots {
		slots.Go(func() {
			for i := int(next.Add(1)) - 1; i < len(batch.Points) && ctx.Err() == nil; i = int(next.Add(1)) - 1 {
				results <- artifact.Result{Index: batch.Indices[i], Evaluation: e.problem.evaluate(batch.Points[i])}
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

func (p Problem) evaluate(x []float64) (e artifact.Evaluation) {
	failure := func(cause string) artifact.Evaluation {
		return artifact.Evaluation{LogLikelihood: math.Inf(-1), Failure: cause}
	}
	defer func() {
		if cause := recover(); cause != nil {
			e = failure(fmt.Sprint("the model panicked: ", cause))
		}
	}()
	var err error
	if p.Predict == nil {
		e.LogLikelihood, err = p.LogLikelihood(x)
	} else if e.Predictions, err = p.Predict(x); err == nil {
		e.Predictions = slices.Clone(e.Predictions)
		e.LogLikelihood = p.Observe(x, e.Predictions)
	}
	switch {
	case err != nil:
		return failure("the model failed: " + err.Error())
	case math.IsNaN(e.LogLikelihood) || math.IsInf(e.LogLikelihood, 1):
		return failure(fmt.Sprint("the log-likelihood is ", e.LogLikelihood))
	}
	return e
}

// localFitter does fits in goroutines.
type localFitter struct{ slots int }

func (f localFitter) Fit(ctx context.Context, fits []task.Fit) ([]task.Fitted, error) {
	outcomes := make([]task.Fitted, len(fits))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(f.slots)
	for i, fit := range fits {
		group.Go(func() (err error) {
			outcomes[i], err = Fit(ctx, fit)
			return err
		})
	}
	return outcomes, group.Wait()
}
