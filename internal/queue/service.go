package queue

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"math"
	"time"

	"github.com/knothe-maps/knothe/internal/input"
)

// Service holds the settings that both kinds of worker have.
type Service struct {
	Access Access
	// Drain, once closed, has the worker finish the items under way, return the
	// rest, and stop. Ending the context instead returns those too.
	Drain <-chan struct{}
	// IdleLimit, if positive, stops a worker that has had no task for so long.
	IdleLimit time.Duration
	// OrphanLimit, if positive, stops a worker at once when no coordinator has answered for so long.
	OrphanLimit time.Duration
	// Job names the worker's batch job, if any, and TimeLimit is when that ends, if it is not zero.
	Job       string
	TimeLimit time.Time
}

// job is what tells one kind of worker from the other.
type job struct {
	role, serves, span string
	slots              int
	// sendsNotes tells coordinators of the tasks under way, so that they can copy overdue ones.
	sendsNotes bool
	// queue returns the queue to serve, or "" if there can be none yet.
	queue   func(context.Context) (string, error)
	newSlot func() slot
	// onTrouble, if set, gets a slot's error before the coordinator hears of it.
	onTrouble func(error)
}

func fixedQueue(name string) func(context.Context) (string, error) {
	return func(context.Context) (string, error) { return name, nil }
}

// errSignalled is a slot's error when a signal to the whole batch job may have spoiled its item.
// The worker gives the item back, and drains.
var errSignalled = errors.New("a signal has reached the model")

// slot does one item at a time. An error means that the worker must stop.
type slot interface {
	do(ctx context.Context, input []byte) (outcome []byte, err error)
	close() error
}

// trackedSlot is warm if its last item ran to the end, so that its model is running.
type trackedSlot struct {
	slot
	warm bool
}

func checkSlots(slots int) error {
	if slots < 1 || slots > maxSlots {
		return input.Errorf("", 0, "--slots must be between 1 and %d, not %d", maxSlots, slots)
	}
	return nil
}

func serve(ctx context.Context, service Service, j job) error {
	if err := checkSlots(j.slots); err != nil {
		return err
	}
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	orphaned := time.AfterFunc(cmp.Or(service.OrphanLimit, math.MaxInt64), func() { stop(orphanError{service}) })
	defer orphaned.Stop()
	l, err := service.dial(ctx)
	if l == nil {
		return err
	}
	defer l.close()
	if limit := service.OrphanLimit; limit > 0 {
		queue, err := j.queue(ctx)
		if err != nil {
			return err
		}
		go l.watchCoordinator(ctx, queue, limit/6, func() { orphaned.Reset(limit) })
	}
	slog.InfoContext(ctx, "ready for tasks", "worker", processName(), "server", l.address, "serves", j.serves, "slots", j.slots)
	w := newWorker(l, j, service)
	err = w.serve(ctx)
	slog.InfoContext(ctx, "stopped", "done", w.done.Load())
	return err
}

// dial returns neither a link nor an error if the worker is to stop before NATS comes.
func (s Service) dial(ctx context.Context) (*link, error) {
	waiting, stop := s.untilDrain(ctx)
	defer stop()
	if s.IdleLimit > 0 {
		defer time.AfterFunc(s.IdleLimit, stop).Stop()
	}
	l, err := dial(waiting, s.Access)
	if ctx.Err() == nil && errors.Is(err, context.Canceled) {
		err = nil
	}
	return l, err
}

// untilDrain returns a context that also ends when the worker is told to drain.
func (s Service) untilDrain(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, stop := context.WithCancel(ctx)
	go func() {
		select {
		case <-s.Drain:
			stop()
		case <-ctx.Done():
		}
	}()
	return ctx, stop
}
