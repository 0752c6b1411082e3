// Package task is the seam between the algorithms and whatever does their
// work: goroutines in the caller's process, or a cluster.
package task

import (
	"context"

	"github.com/knothe-maps/knothe/pkg/artifact"
)

// Batch is the part of a round that still has to be evaluated. Within a run, a
// round and an index always name the same point.
type Batch struct {
	Round   int
	Indices []int
	// Points[i] is the point with index Indices[i].
	Points [][]float64
}

// Evaluator runs the model.
type Evaluator interface {
	// Evaluate returns once it has handed a result for every point to keep.
	// Results come in any order and grouping, and may repeat. Calls of keep do
	// not overlap, and its results are stored durably when it returns nil. A
	// model's failure at a point is a result; an error ends the run.
	Evaluate(ctx context.Context, batch Batch, keep func([]artifact.Result) error) error
}

// Fit is a self-contained fitting job whose outcome depends on its fields alone.
type Fit struct {
	// Kind is the package that can do the job, a slash and the job's name,
	// such as "infer/layer".
	Kind string
	// Data is the bulky input, which several fits often share.
	Data []byte
	// Spec holds this fit's own settings, a few kilobytes at most.
	Spec []byte
}

// Fitted is the outcome of a Fit.
type Fitted struct {
	// Payload is what was fitted, such as a layer, as JSON.
	Payload []byte
	// Status is the solver's status, for logs and traces.
	Status string
}

// Handler does one Fit.
type Handler func(ctx context.Context, fit Fit) (Fitted, error)

// Fitter does fits, as many at once as it can.
type Fitter interface {
	// Fit returns the outcomes in the order of fits.
	Fit(ctx context.Context, fits []Fit) ([]Fitted, error)
}

// Backend says where a run works and keeps its state. The zero value works in
// the caller's process and stores nothing.
type Backend struct {
	// Evaluator, if set, takes the place of the problem's own functions.
	Evaluator Evaluator
	// Fitter, if set, takes the place of fitting in this process.
	Fitter Fitter
	// Store, if set, makes the run resumable. It must belong to this problem
	// and seed alone.
	Store artifact.Store
	// Slots limits the tasks that run at once in this process. The default is
	// the processor count. Results do not depend on it.
	Slots int
}
