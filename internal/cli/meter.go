package cli

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"sync/atomic"
	"time"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/progress"
	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/infer"
	"github.com/knothe-maps/knothe/pkg/learn"
	"github.com/knothe-maps/knothe/pkg/task"
)

// meter shows a run's progress. It counts and times the evaluations that this
// attempt makes, since those read from the store say nothing about the time left.
type meter struct {
	session *session
	// kind is empty for a simulation.
	kind artifact.MapKind
	// accuracy is the goal, if there is one.
	accuracy float64
	fresh    atomic.Int64
	// reused is the greatest lead of the run's count over fresh. The lead
	// shrinks later, as a run evaluates a few points twice.
	reused   int
	forecast costForecast
	usage    poolUsage
	left     timeLeft
}

// attach points options at the session's queue, store and display.
func (ss *session) attach(options *infer.Options, kind artifact.MapKind) *meter {
	m := &meter{session: ss, kind: kind, accuracy: options.Accuracy}
	m.usage.isEager, m.usage.isFrugal = options.Eager, options.Accuracy > 0
	options.Backend = task.Backend{Evaluator: m, Fitter: ss.queue, Store: ss.store}
	if ss.showOwnWork("start"); ss.isInterim {
		options.Backend = task.Backend{Store: ss.store}
		return m
	}
	options.Progress = func(p infer.Progress) {
		m.noteTotal(p.Evaluations)
		ss.display.Show(m.status(p))
		if kind == artifact.PosteriorMap {
			m.forecast.tell(ss.display, p, m.Slots())
			if advice := m.usage.advice(); advice != "" {
				say(ss.display, "%s", advice)
			}
		}
	}
	return m
}

// Evaluate implements task.Evaluator.
func (m *meter) Evaluate(ctx context.Context, batch task.Batch, keep func([]artifact.Result) error) error {
	return <-m.Submit(ctx, []task.Batch{batch}, func(_ int, results []artifact.Result) error { return keep(results) })
}

// Submit lets the engine send out a round while an earlier one's tail is running.
func (m *meter) Submit(ctx context.Context, batches []task.Batch, keep func(round int, results []artifact.Result) error) <-chan error {
	m.session.storing.RLock()
	m.session.unsettled.Add(1)
	for _, batch := range batches {
		m.usage.note(time.Now(), len(batch.Points), m.Slots())
	}
	seen := map[[2]int]bool{}
	ended, passed := m.session.queue.Submit(ctx, batches, func(round int, results []artifact.Result) error {
		before := len(seen)
		for _, result := range results {
			seen[[2]int{round, result.Index}] = true
		}
		m.fresh.Add(int64(len(seen) - before))
		m.usage.note(time.Now(), before-len(seen), m.Slots())
		m.forecast.note(results)
		return keep(round, results)
	}), make(chan error, 1)
	go func() {
		defer m.session.storing.RUnlock()
		err := <-ended
		if err == nil {
			m.session.unsettled.Add(-1)
			m.session.hasEvaluated.Store(true)
		}
		passed <- err
	}()
	return passed
}

func (m *meter) Slots() int { return m.session.queue.Slots() }

func (m *meter) status(p infer.Progress) progress.Status {
	s := progress.Status{Phase: p.Phase, Activity: p.Activity}
	if p.Planning {
		s.Add("planning the next round", "planning")
	} else {
		s.Add(progress.ModelRunning, "model")
	}
	s.Left = m.secondsLeft(p)
	switch {
	case math.IsNaN(p.Temperature) || math.IsInf(p.Temperature, 0):
	case m.kind == artifact.PosteriorMap:
		s.Add(fmt.Sprintf("temperature %.3g", p.Temperature), fmt.Sprintf("temp %.2g", p.Temperature))
	case m.kind == artifact.EventMap:
		s.Add(fmt.Sprintf("margin %.3g", p.Temperature), fmt.Sprintf("margin %.2g", p.Temperature))
	}
	if m.kind != "" {
		s.Add(human.Count(p.Layers, "layer"), human.Count(p.Layers, "layer"))
	}
	s.Add(human.Count(p.Evaluations, "evaluation"), human.Count(p.Evaluations, "eval"))
	if p.Failures > 0 {
		s.Add(human.Int(p.Failures)+" failed", human.Int(p.Failures)+" failed")
	}
	if m.accuracy > 0 && p.ESS >= 100 {
		// The target is the ESS at which the accuracy would be the one wanted.
		reached := fmt.Sprintf("accuracy %.2g", m.accuracy*math.Sqrt(p.TargetESS/p.ESS))
		s.Add(fmt.Sprintf("%s of %g", reached, m.accuracy), reached)
	} else if m.kind != "" && m.accuracy == 0 {
		ess := "ESS 0"
		if p.ESS > 0 {
			ess = "ESS " + human.Int(int(p.ESS))
		}
		s.Add(ess+" of "+human.Int(int(p.TargetESS)), ess)
	}
	return s
}

// secondsLeft is 0 if there is no telling.
func (m *meter) secondsLeft(p infer.Progress) float64 {
	// Fewer effective draws than this say nothing about the rate at which more will come.
	const leastESS = 30
	fresh, share := m.fresh.Load(), float64(p.Evaluations)/float64(max(1, p.Evaluations+p.Remaining))
	if fresh == 0 || m.kind != "" && !(p.ESS >= leastESS) {
		return 0
	}
	if m.kind != "" {
		share = p.ESS / p.TargetESS
	}
	return m.left.vet(time.Now(), m.usage.servedTime().Seconds()/float64(fresh)*float64(p.Remaining), share)
}

func (m *meter) noteTotal(evaluations int) {
	m.reused = max(m.reused, evaluations-int(m.fresh.Load()))
}

// reportReuse says how many of a run's evaluations came from earlier attempts.
func (m *meter) reportReuse(total int) {
	if m.noteTotal(total); m.reused > 0 {
		say(m.session.display, "Resumed: %s of %s came from the store.", human.Int(m.reused), human.Count(total, "evaluation"))
	}
}

// showOwnWork is for what comes before and after the rounds.
func (ss *session) showOwnWork(phase string) {
	s := progress.Status{Phase: phase}
	work := cmp.Or(map[string]string{"start": "getting ready", "results": "working out the results"}[phase], "Knothe is working")
	s.Add(work, work)
	ss.display.Show(s)
}

func learningStatus(p learn.Progress) progress.Status {
	s := progress.Status{Phase: p.Stage}
	fits := human.Count(p.Done, "fit")
	if p.Total > 0 {
		fits += " of " + human.Int(p.Total)
	}
	s.Add(fits, fits)
	if !math.IsNaN(p.LogLikelihood) {
		s.Add(fmt.Sprintf("held-out log-likelihood %.3f", p.LogLikelihood), fmt.Sprintf("held out %.3f", p.LogLikelihood))
	}
	return s
}
