// Package engine is the loop of a run: judge, plan, store, evaluate. It knows
// strategies only by a route, and checks only as a list.
package engine

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/finite"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/result/check"
	"github.com/knothe-maps/knothe/pkg/internal/result/estimate"
	"github.com/knothe-maps/knothe/pkg/internal/route"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/run/ledger"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
	"github.com/knothe-maps/knothe/pkg/internal/transport/mapfit"
)

// Config describes a run.
type Config struct {
	Target target.Target
	Route  route.Route
	Checks []check.Check
	Wanted check.Goal
	Batch  int
	Seed   uint64
	Ledger *ledger.Ledger
	Maps   mapfit.Client
	// PlansAhead says that the strategies can plan while some points are out.
	PlansAhead bool
	// IsEager then plans from whichever points have arrived, once a pool is about to run dry.
	IsEager bool
	// Watch, if set, hears of every stored group of evaluations, and when planning begins.
	Watch func(Progress)
}

// Progress is a round under way.
type Progress struct {
	// Run is what the round was planned from.
	check.Run
	Design history.Design
	// Activity says what the round's stage does, and Because why the run goes on although it has the ESS.
	Activity, Because string
	// Round counts from 1. Evaluated and Failed count the run's own points so far, and Out those that are yet to come.
	Round, Evaluated, Failed, Out int
	// IsPlanning says that the round has yet to be made, and that Design is the last one's.
	IsPlanning bool
}

// Outcome is a run that has ended. Its Sample is nil if no point has any weight.
type Outcome struct {
	check.Run
	Verdict check.Verdict
	// Unweighted, if set, is draws of the last stage that serve better than the Sample.
	Unweighted *estimate.Unweighted
	// Next, in an interim outcome with few draws, is a round whose map or emulator may stand in for them.
	Next *strategy.Plan
}

type engine struct {
	Config
	*course
	// run is the part of the course that checks and strategies see.
	run     check.Run
	verdict check.Verdict
}

func newEngine(c Config) *engine {
	e := &engine{Config: c, course: newCourse(c.Target, c.Ledger, c.Wanted.MaxEvaluations), verdict: check.Verdict{GoesOn: true}}
	e.run = check.Run{History: e.settled.Clone(), Wanted: c.Wanted.Given(nil)}
	return e
}

// Run replays the ledger's rounds, and adds new ones until the checks are content
// or the route ends.
func Run(ctx context.Context, c Config) (Outcome, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer c.Ledger.Wait()
	defer cancel()
	e := newEngine(c)
	for e.verdict.GoesOn {
		if err := e.advance(ctx); err != nil {
			return Outcome{}, err
		}
	}
	return e.conclude(ctx)
}

func (e *engine) conclude(ctx context.Context) (Outcome, error) {
	if e.run.IsEnding = true; e.run.Sample == nil || e.run.Sample.ESS == 0 {
		e.run.Sample = estimate.LastResort(e.run.History)
	}
	draws := e.Route.Stages[e.run.Stage()].Draws
	err := e.judge(ctx)
	o := Outcome{Run: e.run, Verdict: e.verdict}
	if draws == nil || err == nil && o.Verdict.Status == check.Converged && o.HasWeightedGoal() {
		return o, err
	}
	unweighted, failure := draws(ctx, e.situation(rand.New(rand.NewPCG(e.Seed, math.MaxUint64-1))))
	if failure != nil || !unweighted.Beats(o.Sample) {
		return o, cmp.Or(failure, err)
	}
	if o.Unweighted = unweighted; unweighted.Source == estimate.FromChains || err == nil && o.Verdict.Status == check.Converged {
		return o, err
	}
	// What the checks found in the weights still decides the status, but is no longer worth a warning.
	e.run.IsUnweighted = true
	if err = e.judge(ctx); e.verdict.Status != check.Converged {
		o.Verdict.Status, o.Verdict.Warnings = max(o.Verdict.Status, e.verdict.Status), e.verdict.Warnings
	}
	return o, err
}

// advance evaluates the stored rounds, and stores the next unless the run is over.
func (e *engine) advance(ctx context.Context) error {
	ctx, span := otel.Tracer("github.com/knothe-maps/knothe/pkg/infer").Start(ctx, "round")
	defer span.End()
	if e.Ledger.Len() == 0 {
		plan, err := e.plan(ctx)
		if e.verdict.GoesOn = plan != nil; plan == nil || err != nil {
			return err
		}
		if err := e.store(ctx, plan); err != nil {
			return err
		}
	}
	begun, err := e.begin(ctx)
	if err != nil {
		return err
	}
	span.SetAttributes(attribute.Int("round", e.count), attribute.String("phase", e.latest.Phase),
		attribute.Float64("temperature", e.latest.Level), attribute.Int("points", e.points-e.starts[e.count-1]))
	e.report()
	if err := e.Ledger.Send(ctx, begun, e.report); err != nil {
		return err
	}
	plan, err := e.planAhead(ctx)
	if plan == nil && err == nil {
		plan, err = e.planWith(ctx, whole)
	}
	if e.verdict.GoesOn = plan != nil; plan == nil || err != nil {
		return err
	}
	return e.store(ctx, plan)
}

// planAhead returns a round that is planned while the last one's tail is out, or nil if all must be in first.
func (e *engine) planAhead(ctx context.Context) (*strategy.Plan, error) {
	if !e.PlansAhead {
		return nil, nil
	}
	part := e.head()
	if slots := e.Ledger.Slots(); e.IsEager && slots > 0 {
		part = e.mostly(slots)
	}
	if part == nil {
		return nil, nil
	}
	plan, err := e.planWith(ctx, part)
	// Draws that follow a search are sized by what its fillers brought, if those may be enough.
	if plan != nil && plan.Phase == history.Final && e.run.Pending > 0 && e.pendingMayBeEnough() {
		return nil, err
	}
	// Chains name their points by places that the missing ones would shift, and a map needs most of the prior's draws.
	if plan != nil && e.run.Pending > 0 && (plan.Origin == history.Moved || plan.Phase != history.Explore && e.run.Pending > len(e.run.Points)) {
		return nil, err
	}
	return plan, err
}

// planWith waits for a part of the points, and judges the run by it.
func (e *engine) planWith(ctx context.Context, p part) (*strategy.Plan, error) {
	if err := e.Ledger.Await(func() bool { return e.has(p) }, e.report); err != nil {
		return nil, err
	}
	e.watch(true)
	if err := e.look(ctx, e.view(p)); err != nil || !e.verdict.GoesOn {
		return nil, err
	}
	if e.run.Pending > 0 && !e.canSparePending() {
		return nil, nil
	}
	return e.plan(ctx)
}

// canSparePending says that what is still out will not end the run: neither by being enough, nor by failing too.
func (e *engine) canSparePending() bool {
	mayBeEnough := e.pendingMayBeEnough() && !e.run.Last().Unfinished
	return !mayBeEnough && 2*list.Count(e.run.Points, history.Point.IsPossible) > len(e.run.Points)
}

func (e *engine) pendingMayBeEnough() bool {
	// Needed counts those that are out already, and a pool that waited for them would run dry.
	if e.IsEager && e.Ledger.Slots() > 0 {
		return e.run.Sample != nil && e.run.Needed() <= 0
	}
	return e.run.Sample != nil && e.run.Needed() < e.run.Pending
}

func (e *engine) look(ctx context.Context, h *history.History) error {
	e.run = check.Run{History: h, Sample: estimate.Gather(h, e.Wanted.Given(nil).ESS)}
	e.run.Wanted = e.Wanted.Given(e.run.Sample)
	return e.judge(ctx)
}

func (e *engine) report() { e.watch(false) }

func (e *engine) watch(isPlanning bool) {
	if e.Watch != nil {
		p := Progress{Run: e.run, Design: e.latest, Round: e.count, IsPlanning: isPlanning}
		p.Activity, p.Because = e.Route.Stages[e.latest.Stage].Activity, e.verdict.Because
		p.Evaluated, p.Failed, p.Out = e.tally()
		e.Watch(p)
	}
}

func (e *engine) judge(ctx context.Context) (err error) {
	e.verdict, err = check.Judge(ctx, e.Checks, e.run)
	return err
}

func (e *engine) situation(rng *rand.Rand) strategy.Situation {
	s := strategy.Situation{Run: e.run, Verdict: e.verdict, Batch: e.Batch, Seed: e.Seed, Rand: rng, Maps: e.Maps}
	if e.IsEager {
		s.LeastBatch = 2 * e.Ledger.Slots()
	}
	return s
}

// store appends a plan, after its filler unless a crash has left that in the ledger already.
func (e *engine) store(ctx context.Context, plan *strategy.Plan) error {
	if !e.PlansAhead {
		return e.append(ctx, plan)
	}
	filler := fillerFor(plan, e.situation(rand.New(rand.NewPCG(^e.Seed, uint64(e.count)))))
	if filler != nil && e.Ledger.Len() == e.count {
		if err := e.append(ctx, filler); err != nil {
			return err
		}
	}
	plan.Tail, plan.Ahead = tailOf(plan, e.run), e.run.Pending > 0
	return e.append(ctx, plan)
}

func (e *engine) append(ctx context.Context, plan *strategy.Plan) error {
	repeats := list.Pick(e.run.Points, plan.Repeats)
	plan.Repeats = list.Map(repeats, e.placeOf)
	design, err := finite.Marshal(&plan.Design)
	if err != nil {
		return fmt.Errorf("cannot store round %d: %w", e.count+1, err)
	}
	return e.Ledger.Append(ctx, artifact.Round{
		Points: slices.Concat(e.Target.Parameters(plan.Normal), history.Parameters(repeats)),
		Normal: slices.Concat(plan.Normal, history.Normals(repeats)), State: design,
	})
}
