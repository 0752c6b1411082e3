package queue

import (
	"context"
	"errors"
	"math"
	"reflect"
	"sync/atomic"
	"testing"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/pkg/artifact"
)

func TestEmbeddedRunEvaluatesEachPointOnce(t *testing.T) {
	t.Parallel()
	g := newGate()
	run := start(t, Config{Model: modelOf(t, 3, g.evaluate), Patience: endless})
	for round, n := range []int{1, 0, 5000, 7} {
		must(t, evaluate(t.Context(), t, run, points(round, n)))
	}
	g.checkRepeats(t, 0)
	if address := run.embedded.server.Addr(); address != nil {
		t.Errorf("the embedded server listens on %v", address)
	}
	queue, err := run.link.js.Stream(t.Context(), queueStreamPrefix+run.queues[RoleLikelihood])
	must(t, err)
	if tasks := queue.CachedInfo().State.LastSeq; tasks < 3 || tasks > 2500 {
		t.Errorf("5,008 cheap points went through the queue in %d tasks", tasks)
	}
	must(t, run.Close(true))
}

func TestEvaluationsArriveAsTheModelGaveThem(t *testing.T) {
	t.Parallel()
	// More than two messages can carry.
	huge := make([]float64, 300_000)
	for i := range huge {
		huge[i] = math.Sqrt(float64(i))
	}
	given := []artifact.Evaluation{
		{LogLikelihood: math.Inf(-1)},
		{LogLikelihood: math.SmallestNonzeroFloat64, Predictions: []float64{1, math.Inf(1)}},
		failure("mesh did not converge:\n\tΔt → 0"),
		{LogLikelihood: 1, Predictions: huge},
		{LogLikelihood: 2, Predictions: huge[1:]},
		{LogLikelihood: math.NaN()},
	}
	run := start(t, Config{Patience: endless, Model: modelOf(t, 2, func(_ context.Context, x []float64) (artifact.Evaluation, error) {
		return given[int(x[0])], nil
	})})
	batch := points(0, len(given))
	got, err := gathered(t.Context(), run, batch)
	must(t, err)
	for i, want := range append(given[:5:5], failure("the log-likelihood is NaN")) {
		if e := got[batch.Indices[i]]; !reflect.DeepEqual(e, want) {
			t.Errorf("evaluation %d came as %v, %q and %d predictions", i, e.LogLikelihood, e.Failure, len(e.Predictions))
		}
	}
}

func TestAllSlotsWorkAtOnce(t *testing.T) {
	t.Parallel()
	c, g := startCluster(t), newGate(0, 1, 2, 3, 4, 5, 6)
	run := start(t, c.config(endless))
	done := evaluateInBackground(t, run, points(0, 7))
	// Had the first worker fetched ahead, the second would find nothing.
	for _, slots := range []int{3, 4} {
		serveModel(t, c.access, modelOf(t, slots, g.evaluate))
		for range slots {
			receive(t, g.reached)
		}
	}
	g.open()
	must(t, receive(t, done))
}

func TestNoPointWaitsBehindASlowOne(t *testing.T) {
	t.Parallel()
	const n = 3000
	g := newGate(n / 3)
	run := start(t, Config{Model: modelOf(t, 2, g.evaluate), Patience: endless})
	done := evaluateInBackground(t, run, points(0, n))
	await(t, "all other points to be stored", func() bool { return run.evaluations.Load() == n-1 })
	g.open()
	must(t, receive(t, done))
	g.checkRepeats(t, 0)
}

func TestModelThatCannotWorkFailsTheRun(t *testing.T) {
	t.Parallel()
	cause := errors.New("ModuleNotFoundError: No module named 'fenics'")
	unopenable := modelOf(t, 2, nil)
	unopenable.Open = func() (Evaluator, error) { return nil, cause }
	for _, model := range []Model{unopenable, modelOf(t, 2, func(context.Context, []float64) (artifact.Evaluation, error) {
		return artifact.Evaluation{}, cause
	})} {
		run := start(t, Config{Model: model, Patience: endless})
		wantError(t, evaluate(t.Context(), t, run, points(0, 10)), cause.Error())
		must(t, run.Close(false))
	}
}

func TestBrokenWorkerLeavesTheWorkToOthers(t *testing.T) {
	t.Parallel()
	c, g := startCluster(t), newGate(0)
	run := start(t, c.config(endless))
	serveModel(t, c.access, modelOf(t, 1, g.evaluate))
	done := evaluateInBackground(t, run, points(0, 50))
	receive(t, g.reached)
	cause := errors.New("no licence on this node")
	broken := serveModel(t, c.access, modelOf(t, 1, func(context.Context, []float64) (artifact.Evaluation, error) { return artifact.Evaluation{}, cause }))
	if err := receive(t, broken.done); !errors.Is(err, cause) {
		t.Errorf("the broken worker ended with %v", err)
	}
	g.open()
	must(t, receive(t, done))
	if !wasLogged("worker has stopped", cause.Error()) {
		t.Error("the coordinator did not say why the worker stopped")
	}
}

func TestStoreErrorEndsTheRoundAndLosesNothing(t *testing.T) {
	t.Parallel()
	c, g := startCluster(t), newGate()
	serveModel(t, c.access, modelOf(t, 1, g.evaluate))
	config, full := c.config(endless), errors.New("no space left on device")
	run := start(t, config)
	if err := run.Evaluate(t.Context(), points(0, 1), func([]artifact.Result) error { return full }); !errors.Is(err, full) {
		t.Fatalf("got %v, want the store's error", err)
	}
	must(t, run.Close(false))
	must(t, evaluate(t.Context(), t, start(t, config), points(0, 1)))
	g.checkRepeats(t, 0)
}

func TestSlowStoreHoldsBackTheWorkers(t *testing.T) {
	t.Parallel()
	const n = 5000
	g, away, stored := newGate(), make(chan struct{}), new(atomic.Int64)
	model := modelOf(t, 1, func(ctx context.Context, x []float64) (artifact.Evaluation, error) {
		e, err := g.evaluate(ctx, x)
		if x[0] < 100 {
			e.Predictions = make([]float64, maxChunkBytes/8) // so that chunks stay at one point
		}
		return e, err
	})
	run := start(t, Config{Model: model, Patience: brief})
	done := inBackground(func() error {
		return run.Evaluate(t.Context(), points(0, n), func(results []artifact.Result) error {
			<-away
			stored.Add(int64(len(results)))
			return nil
		})
	})
	awaitAudits(t, run, 2)
	if distinct, _ := g.totals(); distinct > 100 {
		t.Errorf("%d points were evaluated while none could be stored", distinct)
	}
	close(away)
	must(t, receive(t, done))
	if stored.Load() != n {
		t.Errorf("%d of %d points were stored", stored.Load(), n)
	}
}

// awaitAudits waits for the markers of some audits, which come a patience apart.
func awaitAudits(t *testing.T, run *Run, count int) {
	t.Helper()
	replies, err := run.link.conn.SubscribeSync(run.dispatchers[RoleLikelihood].route.replySubject())
	must(t, err)
	for count > 0 {
		m, err := replies.NextMsg(deadline)
		must(t, err)
		if reply, err := decodeReply(m.Data[fragmentOverhead:]); err == nil && reply.elapsed == 0 {
			count--
		}
	}
	must(t, replies.Unsubscribe())
}

func BenchmarkRoundTrip(b *testing.B) {
	run := start(b, Config{Model: modelOf(b, 2, exact)})
	for round := 0; b.Loop(); round++ {
		must(b, run.Evaluate(b.Context(), points(round, 1), func([]artifact.Result) error { return nil }))
	}
}

func BenchmarkRoundOf500(b *testing.B) {
	run := start(b, Config{Model: modelOf(b, 2, exact)})
	for round := 0; b.Loop(); round++ {
		must(b, run.Evaluate(b.Context(), points(round, 500), func([]artifact.Result) error { return nil }))
	}
}

func BenchmarkStartAndClose(b *testing.B) {
	for b.Loop() {
		run := start(b, Config{Model: modelOf(b, 2, exact)})
		must(b, evaluate(b.Context(), b, run, points(0, 1)))
		must(b, run.Close(true))
	}
}

func TestBadInputThatOwnWorkerFindsKeepsItsKind(t *testing.T) {
	t.Parallel()
	mistake := input.Errorf("output.csv", 2, "the tables do not line up")
	run := start(t, Config{Patience: endless, Model: modelOf(t, 1, func(context.Context, []float64) (artifact.Evaluation, error) {
		return artifact.Evaluation{}, mistake
	})})
	if err := evaluate(t.Context(), t, run, points(0, 3)); !errors.Is(err, mistake) {
		t.Errorf("got %v", err)
	}
}
