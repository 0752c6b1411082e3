package queue

import (
	"context"
	"errors"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"
	"time"
	"weak"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/task"
)

// keeper holds results by round and index, and checks that its calls do not overlap.
type keeper struct {
	t       *testing.T
	calls   atomic.Int64
	results map[[2]int]artifact.Result
}

func newKeeper(t *testing.T) *keeper { return &keeper{t: t, results: map[[2]int]artifact.Result{}} }

func (k *keeper) keep(round int, results []artifact.Result) error {
	if k.calls.Add(1) > 1 {
		k.t.Error("calls of keep overlap")
	}
	defer k.calls.Add(-1)
	runtime.Gosched()
	for _, r := range results {
		k.results[[2]int{round, r.Index}] = r
	}
	return nil
}

func (k *keeper) submit(ctx context.Context, run *Run, batches ...task.Batch) <-chan error {
	return run.Submit(ctx, batches, k.keep)
}

func (k *keeper) check(batches ...task.Batch) {
	k.t.Helper()
	for _, batch := range batches {
		for i, x := range batch.Points {
			if r, ok := k.results[[2]int{batch.Round, batch.Indices[i]}]; !ok || r.LogLikelihood != truth(x).LogLikelihood {
				k.t.Fatalf("the point %v of round %d got %+v (answered: %v)", x, batch.Round, r, ok)
			}
		}
	}
}

func TestLaterSubmissionEndsWhileAnEarlierIsOut(t *testing.T) {
	t.Parallel()
	g, k := newGate(20), newKeeper(t)
	run := start(t, Config{Model: modelOf(t, 2, g.evaluate), Patience: endless})
	if run.Slots() != 2 {
		t.Errorf("the run counts %d slots, want 2", run.Slots())
	}
	first := k.submit(t.Context(), run, points(0, 21))
	receive(t, g.reached)
	reached := time.Now()
	ctx, cancel := context.WithCancel(t.Context())
	must(t, receive(t, k.submit(ctx, run, points(1, 10), points(2, 0), points(3, 5))))
	cancel() // which no longer concerns the queue
	must(t, receive(t, k.submit(t.Context(), run)))
	if len(first) > 0 {
		t.Fatalf("the first submission ended early, with %v", <-first)
	}
	held := time.Since(reached)
	g.open()
	must(t, receive(t, first))
	k.check(points(0, 21), points(1, 10), points(3, 5))
	g.checkRepeats(t, 0)
	var total float64
	for _, r := range k.results {
		total += r.Seconds
	}
	if total < held.Seconds() {
		t.Errorf("the results took %v s in all, and one was held for %v", total, held)
	}
}

func TestPointsStartInTheOrderOfSubmission(t *testing.T) {
	t.Parallel()
	var rounds []float64
	run := start(t, Config{Patience: endless, Model: modelOf(t, 1, func(_ context.Context, x []float64) (artifact.Evaluation, error) {
		rounds = append(rounds, x[1])
		return truth(x), nil
	})})
	k := newKeeper(t)
	var pending []<-chan error
	for round := range 8 {
		pending = append(pending, k.submit(t.Context(), run, points(round, 4<<round)))
	}
	for _, done := range pending {
		must(t, receive(t, done))
	}
	if len(rounds) != 4<<8-4 || !slices.IsSorted(rounds) {
		t.Errorf("the points' rounds started as %v", rounds)
	}
}

func TestSmallRoundOvertakesThePointsThatWait(t *testing.T) {
	t.Parallel()
	g, k := newGate(0), newKeeper(t)
	var rounds []float64
	run := start(t, Config{Patience: endless, Model: modelOf(t, 1, func(ctx context.Context, x []float64) (artifact.Evaluation, error) {
		rounds = append(rounds, x[1])
		return g.evaluate(ctx, x)
	})})
	large := k.submit(t.Context(), run, points(0, 100))
	receive(t, g.reached)
	small := k.submit(t.Context(), run, points(1, 10))
	await(t, "the small round", func() bool { return run.Demand().Points == 110 })
	g.open()
	must(t, errors.Join(receive(t, small), receive(t, large)))
	if want := slices.Repeat([]float64{1}, 10); !slices.Equal(rounds[window(1):][:10], want) {
		t.Errorf("the points' rounds started as %v", rounds)
	}
}

func TestEqualPointsAreEachEvaluated(t *testing.T) {
	t.Parallel()
	g, k := newGate(), newKeeper(t)
	run := start(t, Config{Model: modelOf(t, 2, g.evaluate), Patience: endless})
	first, second := points(0, 10), points(0, 10)
	second.Round = 1
	must(t, receive(t, k.submit(t.Context(), run, first, second, second)))
	k.check(first, second)
	g.checkRepeats(t, 20)
}

func TestErrorEndsAllSubmissionsAndNoLaterOne(t *testing.T) {
	t.Parallel()
	g, k := newGate(0), newKeeper(t)
	run := start(t, Config{Model: modelOf(t, 3, g.evaluate), Patience: endless})
	ctx, cancel := context.WithCancel(t.Context())
	pending := []<-chan error{k.submit(t.Context(), run, points(0, 1)), k.submit(ctx, run, points(1, 1))}
	receive(t, g.reached)
	receive(t, g.reached)
	cancel()
	for _, done := range pending {
		if err := receive(t, done); !errors.Is(err, context.Canceled) {
			t.Errorf("a submission ended with %v", err)
		}
	}
	g.open()
	must(t, receive(t, k.submit(t.Context(), run, points(0, 1), points(1, 1))))
	g.checkRepeats(t, 0)
	must(t, run.Close(true))
	wantError(t, receive(t, k.submit(t.Context(), run, points(2, 1))), "the run is closed")
}

func TestFinishedSubmissionIsForgottenWhileOthersAreOut(t *testing.T) {
	t.Parallel()
	g := newGate(20)
	run := start(t, Config{Model: modelOf(t, 2, g.evaluate), Patience: endless})
	held := newKeeper(t).submit(t.Context(), run, points(0, 21))
	k := newKeeper(t)
	must(t, receive(t, k.submit(t.Context(), run, points(1, 10))))
	finished := weak.Make(k)
	await(t, "the submission to be collected", func() bool {
		runtime.GC()
		return finished.Value() == nil
	})
	g.open()
	must(t, receive(t, held))
}

func TestResumedRunAdoptsSeveralRoundsAfterItsChecks(t *testing.T) {
	t.Parallel()
	c, early, late, k := startCluster(t), newGate(0), newGate(0), newKeeper(t)
	config := c.config(endless)
	serveModel(t, c.access, modelOf(t, 2, func(ctx context.Context, x []float64) (artifact.Evaluation, error) {
		if x[1] == 0 {
			return early.evaluate(ctx, x)
		}
		return late.evaluate(ctx, x)
	}))
	run := start(t, config)
	ctx, cancel := context.WithCancel(t.Context())
	done := k.submit(ctx, run, points(0, 1), points(1, 1))
	receive(t, early.reached)
	receive(t, late.reached)
	cancel()
	wantError(t, receive(t, done), "canceled")
	must(t, run.Close(false))

	// Round 0 leaves a reply in NATS, and round 1 a task.
	early.open()
	run = start(t, config)
	awaitTasks(t, run, 1)
	for range 2 {
		must(t, evaluate(t.Context(), t, run, task.Batch{Round: -1, Indices: []int{0}, Points: [][]float64{{7, 0}}}))
	}
	done = k.submit(t.Context(), run, points(0, 1), points(1, 2))
	await(t, "the other points", func() bool { return run.evaluations.Load() == 4 })
	late.open()
	must(t, receive(t, done))
	k.check(points(0, 1), points(1, 2))
	early.checkRepeats(t, 1) // the check
	late.checkRepeats(t, 0)
	must(t, run.Close(true))
	c.checkEmpty()
}
