package queue

import (
	"context"
	"math"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"time"

	"github.com/knothe-maps/knothe/pkg/artifact"
)

// stall is a model that is quick, except that the first call at a point of round
// 1 lasts until it is withdrawn or released.
type stall struct {
	calls                     atomic.Int64
	reached, stopped, release chan struct{}
}

func newStall() *stall {
	return &stall{reached: make(chan struct{}), stopped: make(chan struct{}), release: make(chan struct{})}
}

func (s *stall) evaluate(ctx context.Context, x []float64) (artifact.Evaluation, error) {
	if x[1] == 1 && s.calls.Add(1) == 1 {
		close(s.reached)
		select {
		case <-ctx.Done():
			close(s.stopped)
		case <-s.release:
		}
	}
	return truth(x), nil
}

// warmUp returns when the run has timed every worker.
func warmUp(t *testing.T, run *Run, slots int) {
	t.Helper()
	d, round := run.dispatchers[RoleLikelihood], 100
	await(t, "the workers to be timed", func() bool {
		round++
		must(t, evaluate(t.Context(), t, run, points(round, 1)))
		d.turn.Lock()
		defer d.turn.Unlock()
		counts := map[string]int{}
		for _, x := range d.timings.recent {
			counts[x.worker]++
		}
		for id := range d.roster.slotsByWorker() {
			if counts[id] < fewestTimings && d.notes != nil {
				return false
			}
		}
		return run.Slots() == slots
	})
}

func TestOverdueEvaluationIsCopiedAndTheLoserStopped(t *testing.T) {
	t.Parallel()
	c, s := startCluster(t), newStall()
	run := start(t, c.config(endless))
	for range 2 {
		serveModel(t, c.access, modelOf(t, 1, s.evaluate))
	}
	warmUp(t, run, 2)
	must(t, evaluate(t.Context(), t, run, points(1, 1)))
	receive(t, s.stopped)
	if s.calls.Load() != 2 {
		t.Errorf("the point was started %d times", s.calls.Load())
	}
	awaitTasks(t, run, 0)
	must(t, evaluate(t.Context(), t, run, points(2, 50)))
}

func TestCopyThatLosesIsStopped(t *testing.T) {
	t.Parallel()
	c, original, second := startCluster(t), newStall(), newStall()
	run := start(t, c.config(endless))
	for range 3 {
		serveModel(t, c.access, modelOf(t, 1, func(ctx context.Context, x []float64) (artifact.Evaluation, error) {
			if original.calls.Load() == 0 {
				return original.evaluate(ctx, x)
			}
			return second.evaluate(ctx, x)
		}))
	}
	warmUp(t, run, 3)
	done := evaluateInBackground(t, run, points(1, 1))
	receive(t, second.reached)
	time.Sleep(5 * reviewEvery) // in which the third worker must get no copy
	close(original.release)
	must(t, receive(t, done))
	receive(t, second.stopped)
	if second.calls.Load() != 1 {
		t.Errorf("%d copies were made", second.calls.Load())
	}
}

func TestNoCopyIsMade(t *testing.T) {
	t.Parallel()
	for name, workers := range map[string]int{"on the same worker": 1, "if the run forbids it": 2} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c, s := startCluster(t), newStall()
			config := c.config(endless)
			config.NoCopies = workers > 1
			run := start(t, config)
			for range workers {
				serveModel(t, c.access, modelOf(t, 2, s.evaluate))
			}
			warmUp(t, run, 2*workers)
			done := evaluateInBackground(t, run, points(1, 1))
			receive(t, s.reached)
			time.Sleep(soonestOverdue + 10*reviewEvery) // the evaluation itself
			close(s.release)
			must(t, receive(t, done))
			if s.calls.Load() != 1 {
				t.Errorf("the point was started %d times", s.calls.Load())
			}
		})
	}
}

// The slow worker's first evaluations stand for a simulator that is slow to start.
func TestSlowWorkerIsNamedAndLeftToStart(t *testing.T) {
	t.Parallel()
	const slots = 6
	c, started := startCluster(t), make(chan struct{})
	run := start(t, c.config(endless))
	serveModel(t, c.access, modelOf(t, 2, exact))
	warmUp(t, run, 2)
	var calls, killed atomic.Int64
	serveModel(t, c.access, modelOf(t, slots, func(ctx context.Context, x []float64) (artifact.Evaluation, error) {
		calls.Add(1)
		select {
		case <-started:
		case <-ctx.Done():
			killed.Add(1)
		}
		return truth(x), nil
	}))
	await(t, "the slow worker", func() bool { return run.Slots() == 2+slots })
	for k := newKeeper(t); calls.Load() < slots; {
		var pending []<-chan error
		for round := range 4 * slots {
			pending = append(pending, k.submit(t.Context(), run, points(round, 1)))
		}
		for _, done := range pending {
			must(t, receive(t, done))
		}
	}
	if killed.Load() > 0 || !wasLogged("far slower", processName()) {
		t.Errorf("%d simulators were killed as they started, or the worker was not named", killed.Load())
	}
	close(started)
	await(t, "the worker to get more work", func() bool {
		must(t, evaluate(t.Context(), t, run, points(50, 20)))
		return calls.Load() > slots
	})
}

// Four workers of eight slots do 20,000 evaluations, of which the first worker's take longer by a factor.
func TestWhatCountsAsSlowOrOverdue(t *testing.T) {
	steady := func(*rand.Rand) float64 { return 1 }
	lognormal := func(r *rand.Rand) float64 { return math.Exp(r.NormFloat64()) }
	for name, test := range map[string]struct {
		hours       func(*rand.Rand) float64
		factor      float64
		mostOverdue int
	}{
		"steady":                {steady, 1, 0},
		"an older processor":    {steady, 2, 0},
		"heavy tail":            {lognormal, 1, 30},
		"two modes":             {func(r *rand.Rand) float64 { return []float64{1, 1, 10}[r.IntN(3)] }, 1, 0},
		"most fail at once":     {func(r *rand.Rand) float64 { return []float64{1e-6, 1e-6, 1e-6, 1}[r.IntN(4)] }, 1, 0},
		"slow host":             {steady, 50, 0},
		"slow host, heavy tail": {lognormal, 50, 30},
	} {
		var times timings
		ids, slots := []string{"a", "b", "c", "d"}, map[string]int{"a": 8, "b": 8, "c": 8, "d": 8}
		rng, slow, overdue := rand.New(rand.NewPCG(1, 2)), map[string]int{}, 0
		for i := range 20_000 {
			id, elapsed := ids[i%4], time.Duration(test.hours(rng)*float64(time.Hour))
			if id == "a" {
				elapsed = time.Duration(test.factor * float64(elapsed))
			}
			if i%100 == 32 {
				times.compare(slots, nil)
			}
			s := times.workers[id]
			if s.slow() {
				slow[id]++
			} else if s.isOverdue(elapsed, 1) && (id != "a" || test.factor < 50) {
				overdue++
			}
			s.count(s.isLate(elapsed, 1))
			times.record(id, elapsed)
		}
		if test.factor == 50 && slow["a"] < 4950 || test.factor < 50 && slow["a"] > 0 || slow["b"]+slow["c"]+slow["d"] > 0 || overdue > test.mostOverdue {
			t.Errorf("%s: the workers were slow for %v of 5,000 evaluations each, and %d were overdue", name, slow, overdue)
		}
	}
}

func TestFirstLongEvaluationsAreNotOverdueBesideQuickFailures(t *testing.T) {
	var times timings
	for range 20 {
		times.record("a", time.Millisecond)
		times.record("b", time.Millisecond)
	}
	times.compare(map[string]int{"a": 8, "b": 8}, []timing{{"a", time.Hour}, {"b", time.Hour}})
	if a := times.workers["a"]; !a.known() || a.isOverdue(time.Hour, 1) {
		t.Errorf("the worker's standing is %+v", a)
	}
}
