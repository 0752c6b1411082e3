package queue

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/knothe-maps/knothe/pkg/artifact"
)

func TestDrainFinishesThePointAndReturnsTheRest(t *testing.T) {
	t.Parallel()
	c, g := startCluster(t), newGate(500)
	run := start(t, c.config(endless))
	first := serveModel(t, c.access, modelOf(t, 1, g.evaluate))
	done := evaluateInBackground(t, run, points(0, 2000))
	receive(t, g.reached)
	first.drain()
	await(t, "the worker to drain", func() bool { return run.dispatchers[RoleLikelihood].roster.slots() == 0 })
	g.open()
	must(t, receive(t, first.done))
	if distinct, _ := g.totals(); distinct != 501 {
		t.Errorf("the worker stopped after %d points, want 501", distinct)
	}
	serveModel(t, c.access, modelOf(t, 1, g.evaluate))
	must(t, receive(t, done))
	g.checkRepeats(t, 0)
}

func TestDrainingWorkerHoldsUpNoOther(t *testing.T) {
	t.Parallel()
	c, g := startCluster(t), newGate(0, 1, 2, 3, 4, 5)
	run := start(t, c.config(endless))
	large := serveModel(t, c.access, modelOf(t, len(g.held), g.evaluate))
	done := evaluateInBackground(t, run, points(0, 100))
	for range g.held {
		receive(t, g.reached)
	}
	large.drain()
	await(t, "the worker to drain", func() bool { return run.dispatchers[RoleLikelihood].roster.slots() == 0 })
	serveModel(t, c.access, modelOf(t, 1, g.evaluate))
	await(t, "the other points", func() bool { return run.evaluations.Load() == int64(100-len(g.held)) })
	g.open()
	must(t, receive(t, done))
}

func TestWorkersComeAndGoUnderLoad(t *testing.T) {
	t.Parallel()
	c, g := startCluster(t), newGate()
	run := start(t, c.config(endless))
	done := inBackground(func() (err error) {
		for round := 0; round < 100 && err == nil; round++ {
			err = evaluate(t.Context(), t, run, points(round, 20))
		}
		return err
	})
	for len(done) == 0 {
		before := run.evaluations.Load()
		w := serveModel(t, c.access, modelOf(t, 3, g.evaluate))
		await(t, "progress", func() bool { return run.evaluations.Load() > before || len(done) > 0 })
		w.drain()
		must(t, receive(t, w.done))
	}
	must(t, <-done)
	g.checkRepeats(t, 0)
}

func TestAbortedEvaluationIsNoFailure(t *testing.T) {
	t.Parallel()
	c, g := startCluster(t), newGate(5)
	run := start(t, c.config(endless))
	first := serveModel(t, c.access, modelOf(t, 1, g.evaluate))
	done := evaluateInBackground(t, run, points(0, 20))
	receive(t, g.reached)
	first.abort()
	wantError(t, receive(t, first.done), "canceled")
	g.open()
	serveModel(t, c.access, modelOf(t, 1, g.evaluate))
	must(t, receive(t, done))
	g.checkRepeats(t, 1)
}

func TestNATSRestart(t *testing.T) {
	t.Parallel()
	for name, wipe := range map[string]bool{"with its disk": false, "with its disk empty": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c, g := startCluster(t), newGate(0)
			run := start(t, c.config(endless))
			serveModel(t, c.access, modelOf(t, 1, g.evaluate))
			done := evaluateInBackground(t, run, points(0, 200))
			receive(t, g.reached)
			c.stop()
			g.open() // so that the reply finds no server
			if wipe {
				must(t, os.RemoveAll(c.options.StoreDir))
			}
			c.start()
			must(t, receive(t, done))
			if _, repeats := g.totals(); repeats > 1 {
				t.Errorf("%d evaluations were repeated, and one was in flight", repeats)
			}
			must(t, run.Close(true))
			c.checkEmpty()
		})
	}
}

func TestAuditFindsTasksThatVanish(t *testing.T) {
	t.Parallel()
	for name, lose := range map[string]func(*Run) error{
		"tasks": func(run *Run) error { return run.streams.purge(t.Context(), run.dispatchers[RoleLikelihood].route) },
		"queue": func(run *Run) error {
			return run.link.js.DeleteStream(t.Context(), queueStreamPrefix+run.queues[RoleLikelihood])
		},
		"inbox": func(run *Run) error {
			return run.link.js.DeleteConsumer(t.Context(), runStreamPrefix+run.streams.run, run.queues[RoleLikelihood])
		},
		"replies": func(run *Run) error { return run.link.js.DeleteStream(t.Context(), runStreamPrefix+run.streams.run) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := startCluster(t)
			run := start(t, c.config(brief))
			done := evaluateInBackground(t, run, points(0, 100))
			awaitTasks(t, run, window(0))
			must(t, lose(run))
			serveModel(t, c.access, modelOf(t, 1, exact))
			must(t, receive(t, done))
		})
	}
}

// A stream loses its folder if it is made while the server is still deleting its namesake.
func TestStreamThatCannotWriteIsMadeAnew(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"replies", "tasks"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			c := startCluster(t)
			run := start(t, c.config(brief))
			stream := runStreamPrefix + run.streams.run
			if kind == "tasks" {
				stream = queueStreamPrefix + run.queues[RoleLikelihood]
				_, _, err := run.streams.createQueue(t.Context(), run.queues[RoleLikelihood])
				must(t, err)
			}
			must(t, os.RemoveAll(filepath.Join(c.server.StoreDir(), server.DEFAULT_GLOBAL_ACCOUNT, "streams", stream, "msgs")))
			serveModel(t, c.access, modelOf(t, 1, exact))
			// The server writes on to the file that it has open, until the stream has been empty.
			for round := range 3 {
				must(t, evaluate(t.Context(), t, run, points(round, 10)))
				awaitTasks(t, run, 0)
			}
			if !wasLogged("is therefore made anew", stream) {
				t.Error("the stream did not stall")
			}
		})
	}
}

func awaitTasks(t *testing.T, run *Run, count int) (queue jetstream.Stream) {
	t.Helper()
	await(t, "tasks", func() bool {
		var err error
		queue, err = run.link.js.Stream(t.Context(), queueStreamPrefix+run.queues[RoleLikelihood])
		return err == nil && queue.CachedInfo().State.Msgs == uint64(count)
	})
	return queue
}

// takeTask takes a task as a worker would that then goes silent.
func takeTask(t *testing.T, queue jetstream.Stream) jetstream.Msg {
	t.Helper()
	consumer, err := queue.Consumer(t.Context(), workersConsumer)
	must(t, err)
	m, err := consumer.Next(jetstream.FetchMaxWait(deadline))
	must(t, err)
	return m
}

func TestLateReplyCountsAndStopsTheRepeat(t *testing.T) {
	t.Parallel()
	c, g := startCluster(t), newGate(0)
	run := start(t, c.config(brief))
	batch := points(0, 1)
	done := evaluateInBackground(t, run, batch)
	frozen, err := decodeTask(takeTask(t, awaitTasks(t, run, 1)).Data())
	must(t, err)
	serveModel(t, c.access, modelOf(t, 1, g.evaluate))
	receive(t, g.reached)

	late := replyMessage{task: frozen.id, outcomes: []entry{{key: frozen.inputs[0].key, data: encodeEvaluation(truth(batch.Points[0]))}}}
	must(t, run.link.publishReply(t.Context(), run.dispatchers[RoleLikelihood].route, late, brief))
	must(t, receive(t, done))
	receive(t, g.interrupted)
}

func TestPointThatKillsEveryWorkerIsAFailure(t *testing.T) {
	t.Parallel()
	c := startCluster(t)
	run := start(t, c.config(endless))
	var got map[int]artifact.Evaluation
	done := inBackground(func() (err error) {
		got, err = gathered(t.Context(), run, points(0, 1))
		return err
	})
	queue := awaitTasks(t, run, 1)
	for range abandonAfter {
		m := takeTask(t, queue)
		task, err := decodeTask(m.Data())
		must(t, err)
		must(t, run.link.publishReply(t.Context(), run.dispatchers[RoleLikelihood].route, replyMessage{task: task.id, verdict: orphaned}, brief))
		must(t, m.Ack())
	}
	must(t, receive(t, done))
	if !strings.Contains(got[0].Failure, "6 workers died") {
		t.Errorf("got %+v", got[0])
	}
}

func TestMalformedMessagesAreDropped(t *testing.T) {
	t.Parallel()
	c := startCluster(t)
	run := start(t, c.config(endless))
	done := evaluateInBackground(t, run, points(0, 10))
	awaitTasks(t, run, window(0))
	r := run.dispatchers[RoleLikelihood].route
	serveModel(t, c.access, modelOf(t, 1, exact))
	must(t, receive(t, done))
	for _, junk := range []string{"", "junk", strings.Repeat("\xff", 100)} {
		for _, subject := range []string{r.taskSubject(1), r.replySubject(), callSubject, presenceSubject, withdrawalSubject, workerStateSubject} {
			must(t, run.link.conn.Publish(subject, []byte(junk)))
		}
	}
	must(t, evaluate(t.Context(), t, run, points(1, 10)))
	awaitTasks(t, run, 0)
}

// interrupt starts a run, and stops it when the gate holds a point.
func interrupt(t *testing.T, config Config, g *gate, n int) *Run {
	t.Helper()
	run := start(t, config)
	ctx, cancel := context.WithCancel(t.Context())
	done := inBackground(func() error { return evaluate(ctx, t, run, points(0, n)) })
	receive(t, g.reached)
	cancel()
	if err := receive(t, done); !errors.Is(err, context.Canceled) {
		t.Fatalf("the interrupted round ended with %v", err)
	}
	return run
}

func TestResumedRunAdoptsTheEvaluationInFlight(t *testing.T) {
	t.Parallel()
	c, g := startCluster(t), newGate(0)
	config := c.config(endless)
	serveModel(t, c.access, modelOf(t, 1, g.evaluate))
	must(t, interrupt(t, config, g, 30).Close(false))
	state, err := Inspect(t.Context(), c.access)
	must(t, err)
	if len(state.Runs) != 1 || state.Runs[0].Coordinator != "" || state.Runs[0].Title != t.Name() || state.Queues[0].Waiting != 0 {
		t.Errorf("after an interrupt the cluster has %+v", state)
	}

	run := start(t, config)
	serveModel(t, c.access, modelOf(t, 1, g.evaluate))
	done := evaluateInBackground(t, run, points(0, 30))
	await(t, "the other points", func() bool { return run.evaluations.Load() == 29 })
	g.open()
	must(t, receive(t, done))
	g.checkRepeats(t, 0)
	must(t, run.Close(true))
	c.checkEmpty()
}

func TestReplyForAnotherPointIsNotUsed(t *testing.T) {
	t.Parallel()
	c, g := startCluster(t), newGate(0)
	config := c.config(endless)
	w := serveModel(t, c.access, modelOf(t, 1, g.evaluate))
	must(t, interrupt(t, config, g, 1).Close(false))
	w.drain()
	g.open()
	must(t, receive(t, w.done))

	// The same round and index, as after a damaged round is drawn anew.
	batch := points(0, 1)
	batch.Points[0] = []float64{3, 4}
	serveModel(t, c.access, modelOf(t, 1, exact))
	must(t, evaluate(t.Context(), t, start(t, config), batch))
}

func TestRunInterruptedWithNothingInFlightLeavesNothing(t *testing.T) {
	t.Parallel()
	c := startCluster(t)
	run := start(t, c.config(endless))
	ctx, cancel := context.WithCancel(t.Context())
	done := inBackground(func() error { return evaluate(ctx, t, run, points(0, 10)) })
	awaitTasks(t, run, window(0))
	await(t, "the run to say what it waits for", func() bool {
		return wasLogged("waiting for a likelihood worker", c.access.URL, t.Name()+".yaml")
	})
	cancel()
	wantError(t, receive(t, done), "canceled")
	must(t, run.Close(false))
	c.checkEmpty()
}

func TestFullServerGivesAnError(t *testing.T) {
	t.Parallel()
	c := startCluster(t, func(o *server.Options) { o.JetStreamMaxMemory, o.JetStreamMaxStore = 1<<20, 20_000 })
	batch := points(0, 10)
	for i := range batch.Points {
		batch.Points[i] = make([]float64, 4000)
	}
	wantError(t, evaluate(t.Context(), t, start(t, c.config(endless)), batch), "NATS at "+c.access.URL, "insufficient resources")
}

func TestIdleWorkerExits(t *testing.T) {
	t.Parallel()
	c := startCluster(t)
	service := Service{Access: c.access, IdleLimit: 50 * time.Millisecond}
	must(t, ServeModel(t.Context(), service, modelOf(t, 1, exact)))
	c.stop()
	must(t, ServeModel(t.Context(), service, modelOf(t, 1, exact)))
}
