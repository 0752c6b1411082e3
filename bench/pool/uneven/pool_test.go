//go:build !race

package uneven

import (
	"context"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/dist"
	"github.com/knothe-maps/knothe/pkg/infer"
	"github.com/knothe-maps/knothe/pkg/task"
)

// simulatedPool sleeps on the clock of a synctest bubble, on which arithmetic takes no time.
type simulatedPool struct {
	model Model
	slots int
	// ready has a value for each evaluation that waits.
	ready   chan struct{}
	mu      sync.Mutex
	waiting []func()
	keeping sync.Mutex
	start   time.Time
}

func (p *simulatedPool) Slots() int { return p.slots }

func (p *simulatedPool) Evaluate(ctx context.Context, batch task.Batch, keep func([]artifact.Result) error) error {
	return <-p.Submit(ctx, []task.Batch{batch}, func(_ int, results []artifact.Result) error { return keep(results) })
}

func (p *simulatedPool) Submit(_ context.Context, batches []task.Batch, keep func(int, []artifact.Result) error) <-chan error {
	var running sync.WaitGroup
	var failure error
	var added []func()
	for _, batch := range batches {
		running.Add(len(batch.Points))
		for i, x := range batch.Points {
			added = append(added, func() {
				defer running.Done()
				time.Sleep(p.model.Time(x[0], x[1]))
				p.keeping.Lock()
				defer p.keeping.Unlock()
				result := artifact.Result{Index: batch.Indices[i], Evaluation: artifact.Evaluation{LogLikelihood: p.model.LogLikelihood(x[0], x[1])}}
				if err := keep(batch.Round, []artifact.Result{result}); err != nil {
					failure = err
				}
			})
		}
	}
	p.mu.Lock()
	// As in the real queue, a small batch goes first.
	if len(batches[0].Points) < len(p.waiting) {
		p.waiting = append(added, p.waiting...)
	} else {
		p.waiting = append(p.waiting, added...)
	}
	p.mu.Unlock()
	for range added {
		p.ready <- struct{}{}
	}
	done := make(chan error, 1)
	go func() {
		running.Wait()
		done <- failure
	}()
	return done
}

// busy returns the share of the slots' time that went into a result's points.
func busy(t *testing.T, m Model, slots int, options infer.Options) (share float64) {
	synctest.Test(t, func(t *testing.T) {
		p := &simulatedPool{model: m, slots: slots, ready: make(chan struct{}, 1<<30), start: time.Now()}
		defer close(p.ready)
		for range slots {
			go func() {
				for range p.ready {
					p.mu.Lock()
					evaluate := p.waiting[0]
					p.waiting = p.waiting[1:]
					p.mu.Unlock()
					evaluate()
				}
			}()
		}
		prior, err := dist.NewPrior(dist.Vector("x", 2, dist.Normal(0, 1)))
		if err != nil {
			t.Fatal(err)
		}
		options.Evaluator = p
		result, err := infer.Posterior(t.Context(), infer.Problem{Prior: prior, LogLikelihood: func(x []float64) (float64, error) { return m.LogLikelihood(x[0], x[1]), nil }}, options)
		if err != nil || result.Status != infer.Converged {
			t.Fatalf("got %+v, %v", result, err)
		}
		var slept time.Duration
		for _, point := range result.Points {
			slept += m.Time(point.X[0], point.X[1])
		}
		share = slept.Seconds() / (float64(slots) * time.Since(p.start).Seconds())
	})
	return share
}

// The bounds are low because of a run's end: 256 slots wait for the slowest of their last
// points for a tenth to a quarter of the whole time. An idle search leaves them 55% busy.
func TestEagerRunKeepsAPoolBusy(t *testing.T) {
	model := Model{Median: time.Second, Sigma: 1}
	if share := busy(t, model, 32, infer.Options{Seed: 1, Eager: true}); share < 0.88 {
		t.Errorf("32 slots were %.0f%% busy", 100*share)
	}
	if share := busy(t, model, 256, infer.Options{Seed: 1, Eager: true, Batch: 1024, ESS: 20000}); share < 0.7 {
		t.Errorf("256 slots were %.0f%% busy", 100*share)
	}
}
