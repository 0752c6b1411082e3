package infer

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"

	"github.com/knothe-maps/knothe/pkg/internal/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/ledger"
)

const (
	defaultPosteriorESS = 2000
	defaultEventESS     = 500
)

// Posterior returns the posterior and its evidence. Check Result.Status before
// you rely on them. An error means that there is no result at all; with
// Options.Store, calling again goes on where the run stopped.
func Posterior(ctx context.Context, problem Problem, options Options) (*Result, error) {
	if options.ESS == 0 {
		options.ESS = defaultPosteriorESS
	}
	r, err := newRun(ctx, problem, options, tempering{})
	if err != nil {
		return nil, err
	}
	return r.complete(ctx)
}

// Event returns the prior's probability of an event as Result.LogEvidence, and
// draws given the event. The problem's log-likelihood stands for the event's
// margin, which is positive where the event happens and should rise toward it.
// If no point with a positive margin is found, the error is a *NoEventError.
func Event(ctx context.Context, problem Problem, options Options) (*Result, error) {
	if options.ESS == 0 {
		options.ESS = defaultEventESS
	}
	if len(options.Schedule) > 0 {
		return nil, errors.New("a schedule of temperatures does not apply to an event")
	}
	r, err := newRun(ctx, problem, options, levelSets{})
	if err != nil {
		return nil, err
	}
	return r.complete(ctx)
}

// run is a sequence of rounds. Each is planned from the stored rounds before it
// and the seed alone, which is why a resumed run ends as an undisturbed one does.
type run struct {
	Problem
	Options
	history
	dim    int
	bridge bridge
	ledger *ledger.Ledger
	// rng belongs to the round that is being planned.
	rng *rand.Rand
	// final is nil until there are draws for the result.
	final *finalDraws
}

func newRun(ctx context.Context, problem Problem, options Options, b bridge) (*run, error) {
	if err := errors.Join(problem.check(options.Evaluator != nil), options.check()); err != nil {
		return nil, err
	}
	if options.Slots <= 0 {
		options.Slots = runtime.GOMAXPROCS(0)
	}
	if options.Evaluator == nil {
		options.Evaluator = localEvaluator{problem: problem, slots: options.Slots}
	}
	if options.Fitter == nil {
		options.Fitter = localFitter{slots: options.Slots}
	}
	if options.MaxEvaluations == 0 {
		options.MaxEvaluations = math.MaxInt
	}
	stored, err := ledger.Open(ctx, options.Store, options.Evaluator)
	return &run{Problem: problem, Options: options, dim: len(problem.Prior.Names()), bridge: b, ledger: stored}, err
}

func (r *run) complete(ctx context.Context) (*Result, error) {
	for {
		var stop *ending
		switch err := r.advance(ctx); {
		case errors.As(err, &stop):
			return r.result(*stop)
		case err != nil:
			return nil, err
		}
	}
}

// advance evaluates the next round, and plans it first unless it is stored.
func (r *run) advance(ctx context.Context) error {
	index := len(r.rounds)
	r.rng = rand.New(rand.NewPCG(r.Seed, uint64(index)))
	isStored := index < r.ledger.Len()
	if !isStored || r.room() == 0 {
		if err := r.review(); err != nil {
			return err
		}
	}
	ctx, span := otel.Tracer("github.com/knothe-maps/knothe/pkg/infer").Start(ctx, "round")
	defer span.End()
	if !isStored {
		next, err := r.plan(ctx)
		if err != nil {
			return err
		}
		if err := r.store(ctx, next); err != nil {
			return err
		}
	}
	if err := r.evaluate(ctx, index); err != nil {
		return err
	}
	done := r.last()
	span.SetAttributes(attribute.Int("round", index+1), attribute.String("phase", string(done.Phase)),
		attribute.Float64("temperature", done.Level), attribute.Int("points", done.size()))
	return nil
}

// room is the number of new points that the cap still allows.
func (r *run) room() int { return max(0, r.MaxEvaluations-len(r.points)) }

// parameters returns the parameters for points in the prior's normal coordinates.
func (p Problem) parameters(normal [][]float64) [][]float64 {
	points := kernel.FromRows(normal).AllRows()
	for i, z := range normal {
		p.Prior.FromNormal(points[i], z)
	}
	return points
}

func (p Problem) check(hasEvaluator bool) error {
	switch {
	case p.Prior == nil || len(p.Prior.Names()) == 0:
		return errors.New("a problem needs a prior with at least one parameter")
	case p.LogLikelihood != nil && p.Predict != nil:
		return errors.New("a problem takes LogLikelihood or Predict, not both")
	case p.Predict != nil && p.Observe == nil:
		return errors.New("a problem with Predict needs Observe")
	case p.LogLikelihood == nil && p.Predict == nil && !hasEvaluator:
		return errors.New("a problem needs LogLikelihood, or Predict and Observe")
	}
	return nil
}

func (o Options) check() error {
	for _, count := range []struct {
		name  string
		value int
	}{{"ESS", o.ESS}, {"MaxEvaluations", o.MaxEvaluations}, {"Batch", o.Batch}, {"Degree", o.Degree}, {"SamplesPerLayer", o.SamplesPerLayer}} {
		if count.value < 0 {
			return fmt.Errorf("%s is %d, but cannot be negative", count.name, count.value)
		}
	}
	if o.Alpha != nil && (math.IsNaN(*o.Alpha) || math.IsInf(*o.Alpha, 0)) {
		return fmt.Errorf("α is %g, but must be finite", *o.Alpha)
	}
	return checkSchedule(o.Schedule)
}
