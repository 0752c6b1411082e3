package infer

import (
	"context"

	"github.com/knothe-maps/knothe/pkg/internal/run/job"
	"github.com/knothe-maps/knothe/pkg/task"
)

// Fit is the task.Handler for the fits whose kind starts with "infer/".
func Fit(ctx context.Context, fit task.Fit) (task.Fitted, error) {
	if err := context.Cause(ctx); err != nil {
		return task.Fitted{}, err
	}
	return job.Dispatch(ctx, handlers, fit)
}
