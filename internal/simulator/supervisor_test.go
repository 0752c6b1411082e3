package simulator

import (
	"context"
	"errors"
	"log/slog"
	"math"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/knothe-maps/knothe/test/logtest"
)

// funcModel is a model of one number, in this process.
type funcModel func(x float64) (Output, error)

func (f funcModel) Slot() Slot   { return f }
func (f funcModel) Close() error { return nil }

func (f funcModel) Evaluate(_ context.Context, x []float64) (Output, error) { return f(x[0]) }

func supervise(model Model) (*supervisor, *logtest.Log) {
	log := new(logtest.Log)
	s := Supervise(model, slog.New(slog.NewTextHandler(log, nil)), func() error { return nil }).(*supervisor)
	s.firstPause = 10 * time.Microsecond
	return s, log
}

// switchable returns a model that has worked for a while, and answers broken while down is set.
func switchable(t *testing.T, broken Output) (s *supervisor, log *logtest.Log, down *atomic.Bool) {
	down = new(atomic.Bool)
	s, log = supervise(funcModel(func(x float64) (Output, error) {
		if down.Load() {
			return broken, nil
		}
		return logLikelihood(x), nil
	}))
	for range 100 {
		expect(t, s.Slot(), -1, "-1")
	}
	return s, log, down
}

func TestAnOutageFailsNoPoint(t *testing.T) {
	for _, broken := range []Output{failure("no licence"), {Predictions: []float64{math.NaN()}}} {
		s, log, down := switchable(t, broken)
		down.Store(true)
		var slots sync.WaitGroup
		for range 8 {
			slots.Go(func() { expect(t, s.Slot(), -2, "-2") })
		}
		log.Await(t, "paused")
		down.Store(false)
		slots.Wait()
		log.Want(t, 1, "paused")
		log.Want(t, 1, "works again")
	}
}

func TestAPauseEnds(t *testing.T) {
	s, log, down := switchable(t, failure("no licence"))
	down.Store(true)
	ctx, cancel := context.WithCancel(t.Context())
	go func() {
		defer cancel()
		log.Await(t, "paused")
	}()
	if _, err := s.Slot().Evaluate(ctx, []float64{-2}); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	s.patience = 0
	expect(t, s.Slot(), -2, "error: ", "where it worked before: no licence")
	s.patience, s.check = time.Hour, func() error { return errors.New("model.py has changed") }
	expect(t, s.Slot(), -2, "error: model.py has changed")
}

func TestOrdinaryFailuresCostFewRuns(t *testing.T) {
	const points = 5000
	for _, share := range []float64{0.002, 0.02, 0.1, 0.5, 0.95} {
		for _, isRandom := range []bool{false, true} {
			rng, calls, failures := rand.New(rand.NewPCG(1, 2)), 0, 0
			s, _ := supervise(funcModel(func(x float64) (Output, error) {
				if calls++; isRandom {
					x = rng.Float64()
				}
				if x < share {
					return failure("no convergence"), nil
				}
				return logLikelihood(x), nil
			}))
			for range points {
				if out, err := s.Slot().Evaluate(t.Context(), []float64{rng.Float64()}); err != nil {
					t.Fatal(err)
				} else if out.failed() {
					failures++
				}
			}
			// A test of a random model may itself fail, many times over.
			most := points * 101 / 100
			if isRandom {
				most += int(points * share / 10)
			}
			if calls > most || math.Abs(float64(failures)/points-share) > 0.02 {
				t.Errorf("failing at %g (random: %t), it took %d calls, and %d points failed", share, isRandom, calls, failures)
			}
		}
	}
}

// A positive point takes the model down for some requests, and with it all runs under way.
func TestOnlyThePointThatCausesOutagesFails(t *testing.T) {
	var outages, downFor atomic.Int64
	s, _ := supervise(funcModel(func(x float64) (Output, error) {
		before := outages.Load()
		if downFor.Add(-1) >= 0 {
			return Output{}, &drop{"HTTP 502"}
		}
		if x > 0 {
			downFor.Store(5)
			outages.Add(1)
		}
		if time.Sleep(200 * time.Microsecond); outages.Load() > before {
			return Output{}, &drop{"EOF"}
		}
		return logLikelihood(x), nil
	}))
	expect(t, s.Slot(), -1, "-1")
	var slots sync.WaitGroup
	for range 4 {
		slots.Go(func() {
			for range 5 {
				expect(t, s.Slot(), -2, "-2")
				expect(t, s.Slot(), 1, "failure: EOF")
			}
		})
	}
	slots.Wait()
}

func TestALineThatDropsAtRandomGetsMoreTries(t *testing.T) {
	rng, failures := rand.New(rand.NewPCG(1, 2)), 0
	s, _ := supervise(funcModel(func(x float64) (Output, error) {
		if rng.Float64() < 0.3 {
			return Output{}, &drop{"HTTP 502"}
		}
		return logLikelihood(x), nil
	}))
	for range 1000 {
		if out, _ := s.Slot().Evaluate(t.Context(), []float64{-1}); strings.Contains(out.Failure, "502") {
			failures++
		}
	}
	if failures > 2 { // Three tries each would lose 27.
		t.Errorf("%d points failed", failures)
	}
}

func TestARunBetweenTheLastFailedTestAndTheRecoveryIsRepeated(t *testing.T) {
	var h health
	h.noteTest(h.now(), failure("no licence"))
	during := h.now()
	h.noteTest(h.now(), logLikelihood(-1))
	if !h.wasDownAfter(during) || h.wasDownAfter(h.now()) {
		t.Error("the outage does not last until a test has passed")
	}
}

func TestRunsThatOutliveTheStartOfAnOutageDoNotExcuseIt(t *testing.T) {
	var h health
	for range 100 {
		h.noteAnswer(h.now(), []float64{-1}, logLikelihood(-1))
	}
	beforeOutage := h.now()
	for i := range 30 {
		if !h.doubtsFailure(h.now()) {
			t.Fatalf("failure %d is taken for an ordinary one", i+1)
		}
		h.noteAnswer(beforeOutage, []float64{-1}, logLikelihood(-1))
	}
	if h.noteAnswer(h.now(), []float64{-1}, logLikelihood(-1)); h.doubtsFailure(h.now()) {
		t.Error("a model that has worked since is doubted at its usual failures")
	}
}
