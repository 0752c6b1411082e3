package engine_test

import (
	"context"
	"reflect"
	"slices"
	"sync"
	"testing"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/internal/run/engine"
	"github.com/knothe-maps/knothe/pkg/internal/run/enginetest"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/run/ledger"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/explore"
	"github.com/knothe-maps/knothe/pkg/task"
)

var sharp = enginetest.Conjugate{Dim: 2, Noise: 0.2}

// laggard is a pool that holds back some points of its first round until a second is sent.
// An engine that waited for them would never end.
type laggard struct {
	task.Evaluator
	isSlow  func(index int, x []float64) bool
	mu      sync.Mutex
	release func()
}

func (*laggard) Slots() int { return 100 }

func (p *laggard) Submit(_ context.Context, batches []task.Batch, keep func(int, []artifact.Result) error) <-chan error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.release != nil {
		p.release()
		p.release = nil
	}
	var quick, slow []artifact.Result
	batch, ended := batches[0], make(chan error, 1)
	for i, x := range batch.Points {
		result := artifact.Result{Index: batch.Indices[i], Evaluation: sharp.Plain().Model(x)}
		if batch.Round == 0 && p.isSlow(result.Index, x) {
			slow = append(slow, result)
		} else {
			quick = append(quick, result)
		}
	}
	if err := keep(batch.Round, quick); err != nil || len(slow) == 0 {
		ended <- err
		return ended
	}
	p.release = func() { ended <- keep(batch.Round, slow) }
	return ended
}

func onPool(t *testing.T, config engine.Config, isSlow func(int, []float64) bool) engine.Outcome {
	var err error
	if config.Ledger, err = ledger.Open(t.Context(), nil, &laggard{isSlow: isSlow}); err != nil {
		t.Fatal(err)
	}
	return enginetest.Run(t, config)
}

func TestPlanningWithoutATailGivesTheDrawsOfOneSlot(t *testing.T) {
	config := sharp.Plain().Config(t, 500, strategy.Named("explore", explore.Strategy{Covers: true}), strategy.Named("final", enginetest.Fixed{Map: sharp.Posterior(1)}))
	config.PlansAhead = true
	alone, pooled := enginetest.Run(t, config), onPool(t, config, func(index int, _ []float64) bool { return index >= 200 })
	sharp.Expect(t, pooled)
	if !reflect.DeepEqual(alone.Points, pooled.Points) {
		t.Error("the pool changed the points")
	}
}

func TestAnEagerRunWeighsItsSlowPointsToo(t *testing.T) {
	config := sharp.Plain().Config(t, 1000, strategy.Named("final", enginetest.Fixed{Map: sharp.Posterior(1)}))
	config.PlansAhead, config.IsEager = true, true
	isSlow := func(_ int, x []float64) bool { return x[0] > sharp.Mean()+sharp.SD()/2 }
	o := onPool(t, config, isSlow)
	sharp.Expect(t, o)
	if !slices.ContainsFunc(o.Sample.Points, func(p history.Point) bool { return p.Round == 0 && isSlow(0, p.X) }) || o.Pending > 0 {
		t.Errorf("slow points are missing, and %d are pending", o.Pending)
	}
}
