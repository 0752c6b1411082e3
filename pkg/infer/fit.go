package infer

import (
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"

	"github.com/knothe-maps/knothe/pkg/internal/flow"
	"github.com/knothe-maps/knothe/pkg/internal/surrogate"
	"github.com/knothe-maps/knothe/pkg/task"
)

// job is a kind of fit, with the types that travel to a worker and back.
type job[Data, Spec, Outcome any] struct {
	kind string
	do   func(Data, Spec) (outcome Outcome, status string, err error)
}

type mixtureSpec struct {
	Strategy flow.Strategy `json:"strategy"`
	Seed     uint64        `json:"seed"`
}

var (
	mixtureJob = job[flow.Sample, mixtureSpec, flow.Fitted]{"infer/mixture", func(s flow.Sample, spec mixtureSpec) (flow.Fitted, string, error) {
		return withStatus(flow.Fit(s, spec.Strategy, rand.New(rand.NewPCG(spec.Seed, 0))))
	}}
	polishJob = job[flow.Sample, flow.Family, flow.Fitted]{"infer/layers", func(s flow.Sample, family flow.Family) (flow.Fitted, string, error) {
		return withStatus(flow.Polish(s, family))
	}}
	appendJob = job[flow.Sample, flow.Family, flow.Fitted]{"infer/layer", func(s flow.Sample, family flow.Family) (flow.Fitted, string, error) {
		return withStatus(flow.Append(s, family))
	}}
	surrogateJob = job[surrogate.Data, struct{}, surrogate.Trained]{"infer/surrogate", func(data surrogate.Data, _ struct{}) (surrogate.Trained, string, error) {
		trained, err := surrogate.Train(data)
		return trained, "", err
	}}
)

func withStatus(fitted flow.Fitted, err error) (flow.Fitted, string, error) {
	return fitted, fitted.Status, err
}

// Fit is the task.Handler for the fits whose kind starts with "infer/".
func Fit(ctx context.Context, fit task.Fit) (task.Fitted, error) {
	if err := context.Cause(ctx); err != nil {
		return task.Fitted{}, err
	}
	switch fit.Kind {
	case mixtureJob.kind:
		return mixtureJob.handle(fit)
	case polishJob.kind:
		return polishJob.handle(fit)
	case appendJob.kind:
		return appendJob.handle(fit)
	case surrogateJob.kind:
		return surrogateJob.handle(fit)
	}
	return task.Fitted{}, fmt.Errorf("there is no fit of kind %q in this release", fit.Kind)
}

func (j job[Data, Spec, Outcome]) handle(fit task.Fit) (task.Fitted, error) {
	var data Data
	var spec Spec
	if err := json.Unmarshal(fit.Data, &data); err != nil {
		return task.Fitted{}, fmt.Errorf("the data of fit %s: %w", j.kind, err)
	}
	if err := json.Unmarshal(fit.Spec, &spec); err != nil {
		return task.Fitted{}, fmt.Errorf("the settings of fit %s: %w", j.kind, err)
	}
	outcome, status, err := j.do(data, spec)
	if err != nil {
		return task.Fitted{}, fmt.Errorf("fit %s: %w", j.kind, err)
	}
	payload, err := json.Marshal(outcome)
	return task.Fitted{Payload: payload, Status: status}, err
}

// run has the fitter do the job for each set of data with each spec.
func (j job[Data, Spec, Outcome]) run(ctx context.Context, fitter task.Fitter, sets []Data, specs ...Spec) ([]Outcome, error) {
	var fits []task.Fit
	for _, data := range sets {
		encoded, err := json.Marshal(data)
		if err != nil {
			return nil, err
		}
		for _, spec := range specs {
			fit := task.Fit{Kind: j.kind, Data: encoded}
			if fit.Spec, err = json.Marshal(spec); err != nil {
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
			return nil, fmt.Errorf("the outcome of fit %s: %w", j.kind, err)
		}
	}
	return outcomes, nil
}
