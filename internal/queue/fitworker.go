package queue

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/trace"

	"github.com/knothe-maps/knothe/internal/storage"
	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/task"
)

// worthSyncing is the least time for which a fit's outcome is made to survive a
// loss of power. Waiting for the disk would take longer than many a quicker fit.
const worthSyncing = 100 * time.Millisecond

// Fitting is what a fit worker works with.
type Fitting struct {
	Store artifact.Store
	// Location names the store in messages.
	Location string
	Handle   task.Handler
	Slots    int
}

// ServeFits is a fit worker. It returns when it has drained, when ctx ends, or
// with the error of a store that it cannot use.
func ServeFits(ctx context.Context, service Service, fitting Fitting) error {
	return serve(ctx, service, fitJob(fitting))
}

func fitJob(f Fitting) job {
	return job{
		role: RoleFit, serves: f.Location, span: "fit", slots: f.Slots,
		queue: func(ctx context.Context) (string, error) {
			identity, err := readIdentity(ctx, f.Store)
			if identity == "" {
				return "", err
			}
			return queueName(RoleFit, identity), nil
		},
		newSlot: func() slot { return &fitSlot{Fitting: f} },
	}
}

// fitSlot keeps its last input, which the next fit often shares.
type fitSlot struct {
	Fitting
	key  string
	data []byte
}

// do replies with an error that concerns this fit alone, and returns one that
// concerns the store.
func (s *fitSlot) do(ctx context.Context, input []byte) ([]byte, error) {
	var request fitRequest
	if err := json.Unmarshal(input, &request); err != nil {
		return refuse(ctx, err), nil
	}
	span := trace.SpanFromContext(ctx)
	span.SetAttributes(attribute.String("fit.kind", request.Kind))
	if err := s.load(ctx, request.Input); errors.Is(err, artifact.ErrNotFound) || errors.Is(err, artifact.ErrDamaged) || errors.Is(err, artifact.ErrVersion) {
		return refuse(ctx, fmt.Errorf("the worker %s cannot read its input in %s: %w", processName(), s.Location, err)), nil
	} else if err != nil {
		return nil, err
	}
	started := time.Now()
	fitted, err := s.fit(ctx, task.Fit{Kind: request.Kind, Data: s.data, Spec: request.Spec})
	if err != nil {
		return refuse(ctx, err), nil
	}
	span.SetAttributes(attribute.String("fit.status", fitted.Status))
	key, outcome := request.Outcome, artifact.EncodeFitted(fitted.Payload, fitted.Status)
	if time.Since(started) < worthSyncing {
		err = s.Store.PutScratch(ctx, key, outcome)
	} else {
		key, err = storage.Keep(ctx, s.Store, key, outcome)
	}
	return toJSON(fitReply{Outcome: key, Status: fitted.Status}), err
}

func refuse(ctx context.Context, err error) []byte {
	trace.SpanFromContext(ctx).SetStatus(codes.Error, err.Error())
	return toJSON(fitReply{Error: err.Error()})
}

func (s *fitSlot) load(ctx context.Context, key string) error {
	if key == s.key && key != "" {
		return nil
	}
	s.key, s.data = "", nil
	stored, err := s.Store.Get(ctx, key)
	if err != nil {
		return err
	}
	if s.data, err = artifact.DecodeFitData(stored); err == nil {
		s.key = key
	}
	return err
}

// fit does not wait for a handler that is slow to notice the end of ctx. It turns a panic into an
// error, or one run's bad fit would take down, one after another, the workers that it shares with other runs.
func (s *fitSlot) fit(ctx context.Context, fit task.Fit) (task.Fitted, error) {
	var fitted task.Fitted
	done := make(chan error, 1)
	go func() {
		defer func() {
			if cause := recover(); cause != nil {
				slog.ErrorContext(ctx, "a fit panicked", "kind", fit.Kind, "stack", string(debug.Stack()))
				done <- fmt.Errorf("panic: %v", cause)
			}
		}()
		var err error
		fitted, err = s.Handle(ctx, fit)
		done <- err
	}()
	select {
	case err := <-done:
		return fitted, err
	case <-ctx.Done():
		return task.Fitted{}, context.Cause(ctx)
	}
}

func (*fitSlot) close() error { return nil }
