package queue

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/knothe-maps/knothe/pkg/artifact"
)

func TestAllocationAdmitsWhatFits(t *testing.T) {
	t.Parallel()
	start := time.Now()
	for _, c := range []struct {
		name             string
		age, least, most time.Duration
		fits, never      bool
	}{
		{"no forecast", 99 * time.Minute, 0, 0, true, false},
		{"time enough", 50 * time.Minute, 30 * time.Minute, 49 * time.Minute, true, false},
		{"only the usual run fits", 50 * time.Minute, 30 * time.Minute, 51 * time.Minute, false, false},
		{"no successor would have more time", time.Minute, 90 * time.Minute, 120 * time.Minute, true, false},
		{"too long for any", 0, 101 * time.Minute, 120 * time.Minute, false, true},
		{"a fresh worker has tried in vain", 0, afterAttempt(91 * time.Minute).least, afterAttempt(91 * time.Minute).most, false, true},
	} {
		a := newAllocation(start, start.Add(100*time.Minute+stopMargin))
		fits, err := a.admit(start.Add(c.age), forecastIn(forecast{c.least, c.most}.addTo(map[string][]string{})))
		if _, never := errors.AsType[*TooShortError](err); fits != c.fits || never != c.never {
			t.Errorf("%s: got %v, %v", c.name, fits, err)
		}
	}
}

func serveUntil(t *testing.T, c *cluster, allocation time.Duration, model Model) served {
	return startWorker(t, c.access, func(ctx context.Context, s Service) error {
		s.TimeLimit = time.Now().Add(allocation + stopMargin)
		return ServeModel(ctx, s, model)
	})
}

func TestWorkerLeavesWhenTheCoordinatorsForecastDoesNotFit(t *testing.T) {
	t.Parallel()
	c, g := startCluster(t), newGate()
	run := start(t, c.config(endless))
	run.Expect(9 * time.Second)
	late := serveUntil(t, c, 10*time.Second, modelOf(t, 2, g.evaluate))
	await(t, "the worker", func() bool { return run.Slots() == 2 })
	time.Sleep(time.Second) // until it is no longer fresh
	done := evaluateInBackground(t, run, points(0, 10))
	must(t, receive(t, late.done))
	if started, _ := g.totals(); started != 0 {
		t.Errorf("it started %d evaluations", started)
	}
	serveUntil(t, c, time.Hour, modelOf(t, 1, g.evaluate))
	must(t, receive(t, done))
}

func TestRunThatOutlastsAWholeAllocationEndsWithAdvice(t *testing.T) {
	t.Parallel()
	c, g := startCluster(t), newGate(0)
	run := start(t, c.config(endless))
	done := evaluateInBackground(t, run, points(0, 1))
	awaitTasks(t, run, 1)
	must(t, receive(t, serveUntil(t, c, 5*time.Second, modelOf(t, 1, g.evaluate)).done))
	await(t, "the attempt to count", func() bool { return run.Demand().Least > 2*time.Second })
	wantError(t, receive(t, serveUntil(t, c, 2*time.Second, modelOf(t, 1, g.evaluate)).done), "give the jobs more time")
	wantError(t, receive(t, done), "give the jobs more time")
	g.checkRepeats(t, 0)
}

func TestFailureAroundASignalIsGivenBack(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string]error{"failure": nil, "error": errors.New("the simulator was killed as it started")} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := startCluster(t)
			run := start(t, c.config(endless))
			reached, signalled := make(chan bool, 1), make(chan bool)
			first := serveModel(t, c.access, modelOf(t, 1, func(context.Context, []float64) (artifact.Evaluation, error) {
				reached <- true
				<-signalled
				return failure("exit status 1"), fault
			}))
			done := evaluateInBackground(t, run, points(0, 5))
			receive(t, reached)
			first.drain()
			close(signalled)
			must(t, receive(t, first.done))
			serveModel(t, c.access, modelOf(t, 1, exact))
			must(t, receive(t, done))
		})
	}
}

func TestSignalMayComeAMomentAfterTheFailure(t *testing.T) {
	t.Parallel()
	signalled := make(chan struct{})
	s := modelSlot{signalled: signalled, longest: time.Hour, evaluator: evaluatorFunc(func(context.Context, []float64) (artifact.Evaluation, error) {
		time.AfterFunc(time.Millisecond, func() { close(signalled) })
		return failure("exit status 1"), nil
	})}
	if _, err := s.do(t.Context(), appendFloats(nil, 1)); !errors.Is(err, errSignalled) {
		t.Errorf("got %v", err)
	}
}

func TestPointIsNotBlamedForWorkersThatWereToldToStop(t *testing.T) {
	t.Parallel()
	c := startCluster(t)
	config := c.config(endless)
	config.NoCopies = true
	run := start(t, config)
	done := evaluateInBackground(t, run, points(0, 1))
	queue, r := awaitTasks(t, run, 1), run.dispatchers[RoleLikelihood].route
	for range abandonAfter {
		m := takeTask(t, queue)
		task, err := decodeTask(m.Data())
		must(t, err)
		run.link.announce(r.noteSubject(), toJSON(note{Task: task.id, Worker: "preempted", Leaving: true}))
		must(t, run.link.publishReply(t.Context(), r, replyMessage{task: task.id, verdict: orphaned}, brief))
		must(t, m.Ack())
	}
	serveModel(t, c.access, modelOf(t, 1, exact))
	must(t, receive(t, done))
}

func TestOrphanedWorkerStopsAtOnce(t *testing.T) {
	t.Parallel()
	const limit = 3 * time.Second
	c, g := startCluster(t), newGate(0)
	run := start(t, c.config(endless))
	var hasEnded atomic.Bool
	w := startWorker(t, c.access, func(ctx context.Context, s Service) error {
		defer hasEnded.Store(true)
		s.OrphanLimit = limit
		return ServeModel(ctx, s, modelOf(t, 1, g.evaluate))
	})
	evaluateInBackground(t, run, points(0, 1))
	receive(t, g.reached)
	if time.Sleep(limit + time.Second); hasEnded.Load() {
		t.Fatal("it stopped while it had a coordinator")
	}
	run.disconnect()
	receive(t, g.interrupted)
	wantError(t, receive(t, w.done), "no coordinator of this model has answered")

	c.stop()
	wantError(t, ServeModel(t.Context(), Service{Access: c.access, OrphanLimit: time.Second}, modelOf(t, 1, exact)), "no coordinator")
}
