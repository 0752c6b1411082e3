// Package fitting hands each fit to the package that can do it.
package fitting

import (
	"context"
	"fmt"
	"strings"

	"github.com/knothe-maps/knothe/internal/version"
	"github.com/knothe-maps/knothe/pkg/infer"
	"github.com/knothe-maps/knothe/pkg/learn"
	"github.com/knothe-maps/knothe/pkg/task"
)

// Handle is the task.Handler of every fit worker.
func Handle(ctx context.Context, fit task.Fit) (task.Fitted, error) {
	switch owner, _, _ := strings.Cut(fit.Kind, "/"); owner {
	case "infer":
		return infer.Fit(ctx, fit)
	case "learn":
		return learn.Fit(ctx, fit)
	default:
		return task.Fitted{}, fmt.Errorf("release %s of Knothe knows no fit of kind %q; give the workers the coordinator's release", version.String(), fit.Kind)
	}
}
