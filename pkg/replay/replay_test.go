package replay_test

import (
	"context"
	"errors"
	"slices"
	"testing"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/replay"
	"github.com/knothe-maps/knothe/pkg/task"
)

var errPowerCut = errors.New("the power is cut")

// doubler fails at failsAt, and stops for good at stopsAt.
type doubler struct {
	failsAt, stopsAt float64
	calls            []float64
}

func (d *doubler) Evaluate(_ context.Context, batch task.Batch, keep func([]artifact.Result) error) error {
	for k, x := range batch.Points {
		result := artifact.Result{Index: batch.Indices[k], Evaluation: artifact.Evaluation{Predictions: []float64{2 * x[0]}}}
		switch x[0] {
		case d.stopsAt:
			return errPowerCut
		case d.failsAt:
			result.Evaluation = artifact.Evaluation{Failure: "no licence"}
		}
		d.calls = append(d.calls, x[0])
		if err := keep([]artifact.Result{result}); err != nil {
			return err
		}
	}
	return nil
}

func TestNoPointIsRunTwice(t *testing.T) {
	store, err := artifact.NewDirStore(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	for _, step := range []struct {
		name          string
		model         doubler
		retries       bool
		points, calls []float64
		failure       float64
	}{
		{name: "interrupted", model: doubler{stopsAt: 3}, points: []float64{1, 2, 3, 4}, calls: []float64{1, 2}},
		{name: "resumed", points: []float64{1, 2, 3, 4}, calls: []float64{3, 4}},
		{name: "extended", model: doubler{failsAt: 6}, points: []float64{5, 4, 3, 2, 1, 6}, calls: []float64{5, 6}, failure: 6},
		{name: "overlapping", points: []float64{6, 2, 7}, calls: []float64{7}, failure: 6},
		{name: "retried", retries: true, points: []float64{6, 2}, calls: []float64{6}},
		{name: "after the retry", points: []float64{5, 6, 7}},
	} {
		var done int
		options := replay.Options{Evaluator: &step.model, Store: store, RetryFailed: step.retries, Progress: func(d, _ int) { done = d }}
		evaluations, err := replay.Evaluate(t.Context(), slices.Collect(slices.Chunk(step.points, 1)), options)
		if !slices.Equal(step.model.calls, step.calls) {
			t.Errorf("%s: the model ran at %v, want %v", step.name, step.model.calls, step.calls)
		}
		if step.model.stopsAt != 0 && errors.Is(err, errPowerCut) {
			continue
		} else if err != nil || done != len(step.points) {
			t.Fatalf("%s: %d points are done: %v", step.name, done, err)
		}
		for i, x := range step.points {
			if e := evaluations[i]; (e.Failure != "") != (x == step.failure) || e.Failure == "" && e.Predictions[0] != 2*x {
				t.Errorf("%s: at %g the evaluation is %+v", step.name, x, e)
			}
		}
	}
}
