// Package engine is the loop of a run: judge, plan, store, evaluate. It knows
// strategies and checks only as lists.
package engine

import (
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/internal/check"
	"github.com/knothe-maps/knothe/pkg/internal/estimate"
	"github.com/knothe-maps/knothe/pkg/internal/history"
	"github.com/knothe-maps/knothe/pkg/internal/ledger"
	"github.com/knothe-maps/knothe/pkg/internal/list"
	"github.com/knothe-maps/knothe/pkg/internal/mapfit"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
	"github.com/knothe-maps/knothe/pkg/internal/target"
)

// Config describes a run.
type Config struct {
	Target target.Target
	// Strategies are asked in order, and the first that has a plan gets the round.
	Strategies []strategy.Entry
	Checks     []check.Check
	Wanted     check.Goal
	Batch      int
	Seed       uint64
	Ledger     *ledger.Ledger
	Maps       mapfit.Client
	// Watch, if set, hears of every stored group of evaluations, and when planning begins.
	Watch func(Progress)
}

// Progress is a round under way.
type Progress struct {
	// Run is as it was before the round.
	check.Run
	Design                       history.Design
	Size, Evaluated, NewlyFailed int
	// IsPlanning says that the round has yet to be made, and that Design is the last one's.
	IsPlanning bool
}

// Outcome is a run that has ended. Its Sample is nil if no point has any weight.
type Outcome struct {
	check.Run
	Verdict check.Verdict
}

type engine struct {
	Config
	run     check.Run
	verdict check.Verdict
}

// Run replays the ledger's rounds, and adds new ones until the checks are content
// or no strategy has a plan.
func Run(ctx context.Context, c Config) (Outcome, error) {
	e := engine{Config: c, run: check.Run{History: history.New(c.Target), Wanted: c.Wanted.Given(nil)}, verdict: check.Verdict{GoesOn: true}}
	e.run.Recall = c.Ledger.Recall
	for e.verdict.GoesOn {
		if err := e.advance(ctx); err != nil {
			return Outcome{}, err
		}
	}
	if e.run.IsEnding = true; e.run.Sample == nil || e.run.Sample.ESS == 0 {
		e.run.Sample = estimate.LastResort(e.run.History)
	}
	err := e.judge(ctx)
	return Outcome{Run: e.run, Verdict: e.verdict}, err
}

// advance adds the next round, and plans it first unless it is stored.
func (e *engine) advance(ctx context.Context) error {
	ctx, span := otel.Tracer("github.com/knothe-maps/knothe/pkg/infer").Start(ctx, "round")
	defer span.End()
	if !e.isStored() {
		plan, err := e.plan(ctx)
		if e.verdict.GoesOn = plan != nil; plan == nil || err != nil {
			return err
		}
		if err := e.store(ctx, plan); err != nil {
			return err
		}
	}
	if err := e.evaluate(ctx); err != nil {
		return err
	}
	done := e.run.Last()
	span.SetAttributes(attribute.Int("round", done.Index+1), attribute.String("phase", done.Phase),
		attribute.Float64("temperature", done.Level), attribute.Int("points", len(done.Points)))
	if e.isStored() && e.run.Room() > 0 {
		return nil
	}
	if e.Watch != nil {
		e.Watch(Progress{Run: e.run, Design: done.Design, IsPlanning: true})
	}
	e.run.Sample = estimate.Gather(e.run.History, e.run.Wanted.ESS)
	e.run.Wanted = e.Wanted.Given(e.run.Sample)
	return e.judge(ctx)
}

func (e *engine) isStored() bool { return len(e.run.Rounds) < e.Ledger.Len() }

func (e *engine) judge(ctx context.Context) (err error) {
	e.verdict, err = check.Judge(ctx, e.Checks, e.run)
	return err
}

// plan returns nil if the run needs no further round after all, or cannot have one.
func (e *engine) plan(ctx context.Context) (*strategy.Plan, error) {
	rng := rand.New(rand.NewPCG(e.Seed, uint64(len(e.run.Rounds))))
	changed := map[string]json.RawMessage{}
	for _, s := range e.inTurn() {
		plan, state, err := s.Next(ctx, strategy.Situation{Run: e.run, Verdict: e.verdict, Batch: e.Batch, Seed: e.Seed, Rand: rng, Maps: e.Maps})
		if err != nil {
			return nil, err
		}
		if state != nil {
			changed[s.Name], e.run.States[s.Name] = state, state
		}
		if plan != nil {
			plan.Version, plan.Strategy, plan.States = history.Version, s.Name, changed
			return plan, nil
		}
		// A check may have been waiting for this strategy to finish.
		if state != nil && len(e.run.Rounds) > 0 {
			if err := e.judge(ctx); err != nil || !e.verdict.GoesOn {
				return nil, err
			}
		}
	}
	return nil, nil
}

// inTurn puts a strategy that is in the middle of its work first.
func (e *engine) inTurn() []strategy.Entry {
	isBusy := func(s strategy.Entry) bool {
		return len(e.run.Rounds) > 0 && e.run.Last().Unfinished && e.run.Last().Strategy == s.Name
	}
	return append(list.Filter(e.Strategies, isBusy), slices.DeleteFunc(slices.Clone(e.Strategies), isBusy)...)
}

func (e *engine) store(ctx context.Context, plan *strategy.Plan) error {
	design, err := json.Marshal(plan.Design)
	if err != nil {
		return fmt.Errorf("cannot store round %d: %w", len(e.run.Rounds)+1, err)
	}
	normal := slices.Concat(plan.Normal, history.Normals(list.Pick(e.run.Points, plan.Repeats)))
	return e.Ledger.Append(ctx, artifact.Round{Points: e.Target.Parameters(normal), Normal: normal, State: design})
}

// evaluate adds a stored round to the history, as far as the cap allows. New
// rounds come back from the ledger too, so that they cannot differ from resumed ones.
func (e *engine) evaluate(ctx context.Context) error {
	index := len(e.run.Rounds)
	stored, err := e.Ledger.Round(ctx, index)
	if err != nil {
		return err
	}
	design, err := e.run.Decode(stored)
	if err != nil {
		return fmt.Errorf("stored round %d: %w", index+1, err)
	}
	fresh, limit := len(stored.Points)-len(design.Repeats), len(stored.Points)
	if room := e.run.Room(); fresh > room {
		fresh, limit = room, room
	}
	evaluations, err := e.Ledger.Evaluate(ctx, index, limit, func(done, failed int) {
		if e.Watch != nil {
			e.Watch(Progress{Run: e.run, Design: design, Size: fresh, Evaluated: min(done, fresh), NewlyFailed: failed})
		}
	})
	if err == nil {
		e.run.Add(design, stored, evaluations)
	}
	return err
}
