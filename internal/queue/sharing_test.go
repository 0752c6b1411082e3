package queue

import (
	"context"
	"errors"
	"testing"

	"github.com/knothe-maps/knothe/pkg/artifact"
)

func TestRunsShareWorkersAndCleanUpInTurn(t *testing.T) {
	t.Parallel()
	c, g := startCluster(t), newGate(100)
	serveModel(t, c.access, modelOf(t, 2, g.evaluate))
	short, long := start(t, c.config(endless)), start(t, c.config(endless))
	done := evaluateInBackground(t, long, points(1, 500))
	receive(t, g.reached)
	must(t, evaluate(t.Context(), t, short, points(2, 100)))
	must(t, short.Close(true))
	g.open()
	must(t, receive(t, done))
	g.checkRepeats(t, 0)
	must(t, long.Close(true))
	c.checkEmpty()

	// The worker finds the queue again when a later run makes it anew.
	must(t, evaluate(t.Context(), t, start(t, c.config(endless)), points(3, 10)))
}

func TestWorkerWithAnotherModelIsNamedAndNotUsed(t *testing.T) {
	t.Parallel()
	c := startCluster(t)
	stranger := modelOf(t, 4, func(context.Context, []float64) (artifact.Evaluation, error) {
		t.Error("the other model was called")
		return artifact.Evaluation{}, nil
	})
	stranger.Fingerprint, stranger.Name = "edited", "edited.yaml"
	serveModel(t, c.access, stranger)
	done := evaluateInBackground(t, start(t, c.config(endless)), points(0, 50))
	await(t, "the worker to be named", func() bool { return wasLogged("model differs", processName(), "edited.yaml") })
	serveModel(t, c.access, modelOf(t, 1, exact))
	must(t, receive(t, done))
}

func TestLiveCoordinatorKeepsItsRun(t *testing.T) {
	t.Parallel()
	c := startCluster(t)
	config := c.config(5 * brief)
	owner := start(t, config)
	// A shorter patience must not shorten the owner's lease.
	config.Patience = minPatience
	_, err := Start(t.Context(), config)
	wantError(t, err, ErrOwned.Error(), processName())
	serveModel(t, c.access, modelOf(t, 1, exact))
	must(t, evaluate(t.Context(), t, owner, points(0, 10)))
}

func TestDeadCoordinatorsLeaseLapses(t *testing.T) {
	t.Parallel()
	c := startCluster(t)
	config := c.config(brief)
	start(t, config).disconnect()
	must(t, start(t, config).Close(true))
	c.checkEmpty()
}

func TestCoordinatorThatLostItsLeaseStopsAndRemovesNothing(t *testing.T) {
	t.Parallel()
	c := startCluster(t)
	run := start(t, c.config(5*brief))
	done := evaluateInBackground(t, run, points(0, 10))
	awaitTasks(t, run, window(0))
	bucket, err := run.link.js.KeyValue(t.Context(), run.lease.config.Bucket)
	must(t, err)
	_, err = bucket.PutString(t.Context(), leaseKey, "successor:1 x")
	must(t, err)
	if err := receive(t, done); !errors.Is(err, ErrOwned) {
		t.Errorf("the round ended with %v", err)
	}
	before := c.streams()
	must(t, run.Close(false))
	if after := c.streams(); after != before {
		t.Errorf("%d of the successor's %d streams remain", after, before)
	}
}

func TestInspect(t *testing.T) {
	t.Parallel()
	c, g := startCluster(t), newGate(0, 1)
	state, err := Inspect(t.Context(), c.access)
	must(t, err)
	if len(state.Workers)+len(state.Queues)+len(state.Runs) != 0 {
		t.Errorf("a new cluster has %+v", state)
	}
	serveModel(t, c.access, modelOf(t, 2, g.evaluate))
	run := start(t, c.config(endless))
	done := evaluateInBackground(t, run, points(0, 3))
	receive(t, g.reached)
	receive(t, g.reached)
	awaitTasks(t, run, 3)
	await(t, "the worker and the run to answer", func() bool {
		state, err = Inspect(t.Context(), c.access)
		must(t, err)
		return len(state.Workers) == 1 && state.Runs[0].Coordinator != ""
	})
	queue := run.queues[RoleLikelihood]
	if w := state.Workers[0]; w.Role != RoleLikelihood || w.Queue != queue || w.Slots != 2 || w.Busy != 2 || w.Serves != t.Name()+".yaml" {
		t.Errorf("the worker is %+v", w)
	}
	if want := (Queue{Name: queue, Waiting: 1, Running: 2, Slots: 2}); len(state.Queues) != 1 || state.Queues[0] != want {
		t.Errorf("the queues are %+v, want %+v", state.Queues, want)
	}
	if r := state.Runs[0]; len(state.Runs) != 1 || r.Title != t.Name() || r.Coordinator != processName() {
		t.Errorf("the runs are %+v", state.Runs)
	}
	g.open()
	must(t, receive(t, done))
}
