// Package simulator runs a user's model outside this process: a program that
// speaks lines of JSON, or a UM-Bridge server. docs/simulators.md gives the
// protocols and the rules for retries.
//
// Every fault is blamed either on the point, and becomes Output.Failure, or on
// the set-up, and becomes an error. Only the first kind may be stored.
package simulator

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/knothe-maps/knothe/internal/input"
)

// Model is a simulator, shared by the slots of a process.
type Model interface {
	// Slot starts nothing: that waits for the first evaluation.
	Slot() Slot
}

// Slot evaluates one point at a time.
type Slot interface {
	// Evaluate returns an error if ctx ends or the model cannot work at all.
	Evaluate(ctx context.Context, x []float64) (Output, error)
	Close() error
}

// Shape is what a problem needs from its model. The zero value asks for a
// log-likelihood.
type Shape struct {
	Predictions bool
	// Rows counts the data rows. 0 allows any number of predictions.
	Rows int
	// Columns names the observed columns that use predictions.
	Columns []string
	// Further, if set, judges the other columns of a reply.
	Further *ColumnCheck
}

// Output is the model's answer for one point.
type Output struct {
	// LogLikelihood is finite or -Inf. It is -Inf after a failure, and 0 beside
	// predictions.
	LogLikelihood float64
	// Predictions holds one value a row, or that for one column after another.
	// They need not be finite. It is nil for an impossible point.
	Predictions []float64
	// Failure says why the model failed at this point, and is empty if it did not.
	Failure string
}

const (
	// A point has failed once it has crashed or timed out this often. A crash is
	// usually quick, so another try costs little.
	maxCrashes, maxTimeouts = 3, 2
	// A slot gives up after this many failed points in a row if the model has
	// never worked. A model that fails on half the prior does that once in a
	// million runs.
	maxFailedPoints = 20
	// maxReasonBytes bounds the text that is stored with a failed point.
	maxReasonBytes = 500
)

func failure(reason string) Output {
	return Output{LogLikelihood: math.Inf(-1), Failure: shorten(strings.TrimSpace(reason), maxReasonBytes)}
}

func logLikelihood(v float64) Output {
	switch {
	case math.IsNaN(v):
		return failure("the log-likelihood is NaN or null")
	case math.IsInf(v, 1):
		return failure("the log-likelihood is plus infinity")
	}
	return Output{LogLikelihood: v}
}

// replyLimit is in bytes. Without data there may be a million predictions.
func (s Shape) replyLimit() int {
	if !s.Predictions {
		return input.MaxReplyBytes
	}
	return input.MaxReplyBytes + input.ReplyBytesPerPrediction*cmp.Or(s.Rows*max(len(s.Columns), 1), 1_000_000)
}

// checkCount accepts one value a row, or one for each row of each column.
func (s Shape) checkCount(n int) error {
	switch {
	case n == 0:
		return errors.New("the model returned no predictions")
	case s.Rows == 0, n == s.Rows, n == s.Rows*len(s.Columns):
		return nil
	case len(s.Columns) > 1:
		return fmt.Errorf("wrong number of predictions: the model returned %d, but the data have %d rows of %d observed columns",
			n, s.Rows, len(s.Columns))
	}
	return fmt.Errorf("wrong number of predictions: the model returned %d, but the data have %d rows", n, s.Rows)
}

func shorten(text string, most int) string {
	if len(text) > most {
		text = text[:most] + "…"
	}
	return strings.ToValidUTF8(text, "?")
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}
