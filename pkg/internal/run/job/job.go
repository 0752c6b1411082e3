// Package job gives types to the fits that travel to a worker and back.
package job

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/finite"
	"github.com/knothe-maps/knothe/pkg/task"
)

// Job is a kind of fit. Its Data is bulky and shared, and its Spec small.
type Job[Data, Spec, Outcome any] struct {
	Kind string
	Do   func(context.Context, Data, Spec) (outcome Outcome, status string, err error)
}

// Handler is the worker's side of a Job.
type Handler struct {
	Kind   string
	Handle task.Handler
}

// Dispatch does a fit with the handler of its kind.
func Dispatch(ctx context.Context, handlers []Handler, fit task.Fit) (task.Fitted, error) {
	for _, h := range handlers {
		if h.Kind == fit.Kind {
			return h.Handle(ctx, fit)
		}
	}
	return task.Fitted{}, fmt.Errorf("there is no fit of kind %q in this release", fit.Kind)
}

// Handler returns the worker's side.
func (j Job[Data, Spec, Outcome]) Handler() Handler { return Handler{Kind: j.Kind, Handle: j.handle} }

func (j Job[Data, Spec, Outcome]) handle(ctx context.Context, fit task.Fit) (task.Fitted, error) {
	var data Data
	var spec Spec
	if err := json.Unmarshal(fit.Data, &data); err != nil {
		return task.Fitted{}, fmt.Errorf("the data of fit %s: %w", j.Kind, err)
	}
	if err := json.Unmarshal(fit.Spec, &spec); err != nil {
		return task.Fitted{}, fmt.Errorf("the settings of fit %s: %w", j.Kind, err)
	}
	outcome, status, err := j.Do(ctx, data, spec)
	if err != nil {
		return task.Fitted{}, fmt.Errorf("fit %s: %w", j.Kind, err)
	}
	payload, err := finite.Marshal(&outcome)
	return task.Fitted{Payload: payload, Status: status}, err
}

// Run has the fitter do the job for each set of data with each spec.
func (j Job[Data, Spec, Outcome]) Run(ctx context.Context, fitter task.Fitter, sets []Data, specs ...Spec) ([]Outcome, error) {
	var fits []task.Fit
	for _, data := range sets {
		encoded, err := finite.Marshal(&data)
		if err != nil {
			return nil, err
		}
		for _, spec := range specs {
			fit := task.Fit{Kind: j.Kind, Data: encoded}
			if fit.Spec, err = finite.Marshal(&spec); err != nil {
				return nil, err
			}
			fits = append(fits, fit)
		}
	}
	fitted, err := fitter.Fit(ctx, fits)
	if err != nil {
		return nil, err
	}
	outcomes := make([]Outcome, len(fitted))
	for i, f := range fitted {
		if err := json.Unmarshal(f.Payload, &outcomes[i]); err != nil {
			return nil, fmt.Errorf("the outcome of fit %s: %w", j.Kind, err)
		}
	}
	return outcomes, nil
}
