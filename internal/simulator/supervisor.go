package simulator

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"slices"
	"time"

	"golang.org/x/sync/semaphore"
)

const (
	// outagePatience ends a pause, so that a broken host gives its points back.
	outagePatience = time.Hour
	// reminderEvery is how often the log says that a wait goes on.
	reminderEvery = 5 * time.Minute
	// allPlaces is more than any process has slots.
	allPlaces = 1 << 30
)

// A drop is a request that broke off. It may have met an outage, or caused one.
type drop struct{ reason string }

func (d *drop) Error() string { return d.reason }

// Supervise returns a model that blames no point for an outage. When failures look
// unusual, it runs a point that worked before, and waits until that works again.
// An error from check, which is called meanwhile, ends the wait.
func Supervise(model Model, log *slog.Logger, check func() error) Model {
	return &supervisor{
		model: model, log: cmp.Or(log, slog.Default()), check: check,
		places: semaphore.NewWeighted(allPlaces), testing: semaphore.NewWeighted(1),
		firstPause: 100 * time.Millisecond, patience: outagePatience,
	}
}

type supervisor struct {
	model Model
	log   *slog.Logger
	check func() error
	// places lets one evaluation run alone, and testing one slot test the model for all.
	places, testing      *semaphore.Weighted
	firstPause, patience time.Duration
	health               health
}

func (s *supervisor) Slot() Slot { return &supervisedSlot{s, s.model.Slot()} }

type supervisedSlot struct {
	*supervisor
	slot Slot
}

func (s *supervisedSlot) Close() error { return s.slot.Close() }

func (s *supervisedSlot) Evaluate(ctx context.Context, x []float64) (Output, error) {
	for try := 1; try < s.health.tries(); try++ {
		out, again, err := s.attempt(ctx, x)
		if !again || err != nil {
			s.health.noteTries(try, out)
			return out, err
		}
	}
	out, err := s.attemptAlone(ctx, x)
	s.health.noteTries(s.health.tries(), out)
	return out, err
}

// attempt asks to be called again if an outage may be to blame, and then only once that is over.
func (s *supervisedSlot) attempt(ctx context.Context, x []float64) (out Output, again bool, err error) {
	if err := s.places.Acquire(ctx, 1); err != nil {
		return Output{}, false, err
	}
	defer s.places.Release(1)
	began := s.health.now()
	out, dropped, err := s.run(ctx, x)
	switch {
	case err != nil:
		return Output{}, false, err
	case dropped:
		s.log.Warn("trying again: " + out.Failure)
	case !out.failed():
		s.health.noteAnswer(began, x, out)
		return out, false, nil
	case !s.health.doubtsFailure(began):
		return out, false, nil
	}
	err = s.awaitService(ctx)
	return out, dropped || s.health.wasDownAfter(began), err
}

// attemptAlone is a point's last try. The model has just worked and runs nothing
// else, so if it goes down once more, this point is what brings it down.
func (s *supervisedSlot) attemptAlone(ctx context.Context, x []float64) (Output, error) {
	if err := s.places.Acquire(ctx, allPlaces); err != nil {
		return Output{}, err
	}
	defer s.places.Release(allPlaces)
	if err := s.awaitService(ctx); err != nil {
		return Output{}, err
	}
	began := s.health.now()
	out, _, err := s.run(ctx, x)
	if err == nil && !out.failed() {
		s.health.noteAnswer(began, x, out)
	}
	return out, err
}

// run returns a drop as a failure.
func (s *supervisedSlot) run(ctx context.Context, x []float64) (out Output, dropped bool, err error) {
	out, err = s.slot.Evaluate(ctx, x)
	if d, dropped := errors.AsType[*drop](err); dropped {
		return failure(d.reason), true, nil
	}
	return out, false, err
}

// awaitService returns once a good point has worked, in a test begun after the call.
func (s *supervisedSlot) awaitService(ctx context.Context) error {
	if s.health.goodPoint(0) == nil {
		// With nothing to test the model by, all we can do is to give it a moment.
		return pause(ctx, 20*s.firstPause)
	}
	asked := s.health.now()
	if err := s.testing.Acquire(ctx, 1); err != nil {
		return err
	}
	defer s.testing.Release(1)
	if s.health.wasUpAfter(asked) {
		return nil
	}
	return s.testUntilUp(ctx)
}

func (s *supervisedSlot) testUntilUp(ctx context.Context) error {
	var said time.Time
	for tests, start, delay := 0, time.Now(), s.firstPause; ; tests++ {
		began := s.health.now()
		out, _, err := s.run(ctx, s.health.goodPoint(tests))
		if err = cmp.Or(err, s.check()); err != nil {
			return err
		}
		if out.failed() && s.health.excuses(tests+1) {
			continue
		}
		if s.health.noteTest(began, out); !out.failed() {
			if !said.IsZero() {
				s.log.Info("the simulator works again")
			}
			return nil
		}
		reason := cmp.Or(out.Failure, "no prediction is finite")
		if time.Since(start) > s.patience {
			return fmt.Errorf("for %v the simulator has failed even at points where it worked before: %s; mend it, and run the same command again", s.patience, reason)
		}
		if delay > s.firstPause && time.Since(said) > reminderEvery {
			s.log.Warn("paused: the simulator fails even at points where it worked before. No point is blamed while Knothe waits for it: " + reason)
			said = time.Now()
		}
		if err := pause(ctx, delay); err != nil {
			return err
		}
		delay = min(2*delay, 300*s.firstPause)
	}
}

// failed includes predictions of which none can be used.
func (o Output) failed() bool {
	isFinite := func(v float64) bool { return !math.IsNaN(v) && !math.IsInf(v, 0) }
	return o.Failure != "" || len(o.Predictions) > 0 && !slices.ContainsFunc(o.Predictions, isFinite)
}
