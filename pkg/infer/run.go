package infer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"runtime"

	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/result/check"
	"github.com/knothe-maps/knothe/pkg/internal/run/engine"
	"github.com/knothe-maps/knothe/pkg/internal/run/ledger"
	"github.com/knothe-maps/knothe/pkg/internal/run/local"
	"github.com/knothe-maps/knothe/pkg/internal/run/reuse"
	"github.com/knothe-maps/knothe/pkg/internal/transport/mapfit"
	"github.com/knothe-maps/knothe/pkg/task"
)

const (
	defaultPosteriorESS = 2000
	defaultEventESS     = 500
	defaultAlpha        = 1
)

// Posterior returns the posterior and its evidence. Check Result.Status before
// you rely on them. An error means that there is no result at all; with
// Options.Store, calling again goes on where the run stopped.
func Posterior(ctx context.Context, problem Problem, options Options) (*Result, error) {
	options.ESS = cmp.Or(options.ESS, defaultPosteriorESS)
	if err := validate(problem, options); err != nil {
		return nil, err
	}
	m := automaticMethod(options, len(problem.Prior.Names()), problem.Observe != nil)
	if problem.Stochastic {
		m = stochasticMethod(options, len(problem.Prior.Names()))
	}
	if len(options.Schedule) > 0 {
		m = scheduledMethod(options)
	}
	outcome, err := m.run(ctx, problem, options)
	if err != nil {
		return nil, err
	}
	return m.resultOf(ctx, outcome, options)
}

// Event returns the prior's probability of an event as Result.LogEvidence, and
// draws given the event. The problem's log-likelihood stands for the event's
// margin, which is positive where the event happens and should rise toward it.
// If no point with a positive margin is found, the error is a *NoEventError.
func Event(ctx context.Context, problem Problem, options Options) (*Result, error) {
	options.ESS = cmp.Or(options.ESS, defaultEventESS)
	if len(options.Schedule) > 0 {
		return nil, errors.New("a schedule of temperatures does not apply to an event")
	}
	if options.Accuracy != 0 {
		return nil, errors.New("an accuracy of the means does not apply to an event; set its ESS")
	}
	if err := validate(problem, options); err != nil {
		return nil, err
	}
	m := eventMethod(options, len(problem.Prior.Names()))
	outcome, err := m.run(ctx, problem, options)
	if unreached, ok := errors.AsType[*target.UnreachedError](err); ok {
		return nil, (*NoEventError)(unreached)
	} else if err != nil {
		return nil, err
	}
	return m.resultOf(ctx, outcome, options)
}

// Simulate evaluates the model at n independent draws from the prior. They are
// the first n of any longer simulation with the same seed. Of the options it
// uses Seed, Progress and Backend.
func Simulate(ctx context.Context, problem Problem, n int, options Options) ([]Point, error) {
	if n < 1 {
		return nil, fmt.Errorf("a simulation needs at least one draw, not %d", n)
	}
	if problem.Predict != nil && problem.Observe == nil {
		problem.Observe = func(_, _ []float64) float64 { return 0 }
	}
	plain := Options{Seed: options.Seed, MaxEvaluations: n, Backend: options.Backend}
	if options.Progress != nil {
		plain.Progress = func(p Progress) {
			p.Phase, p.Remaining = "simulate", n-p.Evaluations
			options.Progress(p)
		}
	}
	if err := validate(problem, plain); err != nil {
		return nil, err
	}
	outcome, err := simulationMethod().run(ctx, problem, plain)
	if err != nil {
		return nil, err
	}
	return pointsOf(outcome.History), nil
}

func slotsOf(o Options) int { return cmp.Or(max(o.Slots, 0), runtime.GOMAXPROCS(0)) }

func fitterOf(o Options) task.Fitter {
	if o.Fitter != nil {
		return o.Fitter
	}
	return local.Fitter{Handle: Fit, Slots: slotsOf(o)}
}

func (m method) run(ctx context.Context, problem Problem, o Options) (engine.Outcome, error) {
	if o.Evaluator == nil {
		o.Evaluator = local.Evaluator{Model: problem.evaluate, Slots: slotsOf(o)}
	}
	stored, err := ledger.Open(ctx, o.Store, o.Evaluator)
	if err != nil {
		return engine.Outcome{}, err
	}
	stored.MostHeld, stored.RetriesFailures = o.HeldPredictions, o.RetryFailed
	config := engine.Config{
		Target: target.New(problem.Prior, m.bridge, problem.Observe), Route: m.route, Checks: m.checks,
		Wanted: check.Goal{ESS: o.ESS, Accuracy: o.Accuracy, MaxEvaluations: cmp.Or(o.MaxEvaluations, math.MaxInt)},
		Batch:  o.Batch, Seed: o.Seed, Ledger: stored, PlansAhead: m.isAutomatic, IsEager: o.Eager && m.isAutomatic,
		Maps: mapfit.Client{Fitter: fitterOf(o), Alpha: defaultAlpha, Degree: o.Degree},
	}
	config.Target.IsRandom, config.Target.Used = problem.Stochastic, problem.Used
	if o.Alpha != nil {
		config.Maps.Alpha = *o.Alpha
	}
	if o.Progress != nil {
		config.Watch = func(p engine.Progress) { o.Progress(progressOf(p)) }
	}
	if o.Interim {
		return engine.Interim(ctx, config)
	}
	if err := stored.Claim(ctx, problem.Version); err != nil {
		return engine.Outcome{}, err
	}
	if stored.Len() == 0 && m.isAutomatic && !problem.Stochastic {
		if err := reuse.Begin(ctx, config, o.Earlier.source()); err != nil {
			return engine.Outcome{}, err
		}
	}
	return engine.Run(ctx, config)
}
