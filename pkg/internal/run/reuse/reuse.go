// Package reuse begins a run from what is known of the same model: an earlier run, and
// runs made elsewhere. It puts what is useful into the run's ledger, as its first rounds.
package reuse

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/finite"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/result/check"
	"github.com/knothe-maps/knothe/pkg/internal/run/engine"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/run/ledger"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/search"
)

// Source is infer.Earlier.
type Source struct {
	Store        artifact.Store
	EarlierPrior target.Prior
	IsStale      bool
	// Runs have their parameters and their evaluation.
	Runs []history.Point
}

// beginning is the first rounds of a run in the making.
type beginning struct {
	Source
	// Situation is that of a run with no rounds.
	strategy.Situation
	ledger *ledger.Ledger
}

// Begin stores the first rounds in the run's empty ledger, or none if the source is of no use.
func Begin(ctx context.Context, c engine.Config, source Source) error {
	if source.Store == nil && len(source.Runs) == 0 {
		return nil
	}
	b := beginning{Source: source, ledger: c.Ledger, Situation: strategy.Situation{
		Run:   check.Run{History: history.New(c.Target), Wanted: c.Wanted.Given(nil)},
		Batch: c.Batch, Seed: c.Seed, Rand: rand.New(rand.NewPCG(c.Seed, math.MaxUint64-1)), Maps: c.Maps,
	}}
	earlier, err := b.open(ctx)
	if errors.Is(err, history.ErrForeign) || errors.Is(err, artifact.ErrDamaged) || errors.Is(err, artifact.ErrVersion) {
		slog.WarnContext(ctx, "the earlier run cannot be used", "cause", err)
		earlier, err = nil, nil
	}
	if err != nil {
		return err
	}
	if earlier != nil && !b.IsStale {
		stop, err := b.ledger.ReferTo(ctx, earlier.ledger)
		defer stop()
		if err != nil {
			return err
		}
	}
	if earlier != nil && len(b.Runs) == 0 && b.isUnchanged(earlier) {
		return b.copyWhole(ctx, earlier)
	}
	rounds, err := b.plan(ctx, earlier)
	for _, r := range rounds {
		if err == nil {
			err = b.store(ctx, r, earlier)
		}
	}
	return err
}

// round is a plan, and for one that is reused its points.
type round struct {
	strategy.Plan
	points []history.Point
}

func (b beginning) plan(ctx context.Context, earlier *earlierRun) ([]round, error) {
	given, covers := b.givenRuns()
	explore := []round{{Plan: *b.DrawPrior(b.FirstDraws())}}
	if covers {
		explore[0].Plan = *b.DrawPrior(min(b.FirstDraws(), leastExplored))
	}
	if earlier != nil && earlier.isLinearised() {
		explore = nil
	}
	switch {
	case earlier == nil && len(given) == 0:
		return nil, nil
	case earlier == nil:
		return slices.Concat(given, explore), nil
	case earlier.translation != nil:
		return b.planCompleted(ctx, earlier, given, explore)
	case b.IsStale:
		restart, err := b.restart(ctx, earlier)
		if len(restart) == 0 {
			restart = explore
		}
		return slices.Concat(given, restart), err
	}
	draws, isNear, err := b.earlierDraws(ctx, earlier)
	isNear = isNear && !b.opensNewGround(earlier)
	if prior := b.priorDraws(earlier); len(prior) > 0 {
		explore = prior
	} else if isNear && explore != nil {
		explore[0].Plan = *b.DrawPrior(min(b.FirstDraws()/2, leastExplored))
	}
	// The run builds on its last round: the earlier posterior if that is near, and else the prior.
	switch {
	case isNear:
		if state, err := strategy.StateOf[search.State](earlier.History, search.Name); err == nil && state.IsDone && len(state.Climbs) == 0 && b.keepsSearch(earlier, draws[0].points) {
			draws[0].States = map[string]json.RawMessage{search.Name: earlier.States[search.Name]}
		}
		return slices.Concat(given, b.otherPoints(earlier, draws), explore, draws), err
	case earlier.sample != nil && earlier.sample.IsEmulated():
		return slices.Concat(given, b.otherPoints(earlier, nil), explore), err
	}
	return slices.Concat(given, draws, explore), err
}

// leastExplored is the number of prior draws in a run that has other points all over the prior.
const leastExplored = 32

func (b beginning) store(ctx context.Context, r round, earlier *earlierRun) (err error) {
	r.Version, r.Strategy, r.Reused = history.Version, "reuse", r.points != nil
	stored := artifact.Round{Points: history.Parameters(r.points), Normal: history.Normals(r.points)}
	if stored.State, err = finite.Marshal(&r.Design); err != nil {
		return err
	}
	if !r.Reused {
		stored.Points, stored.Normal = b.Parameters(r.Normal), r.Normal
		return b.ledger.Append(ctx, stored)
	}
	evaluations := list.Map(r.points, func(p history.Point) artifact.Evaluation { return p.Evaluation })
	if slices.ContainsFunc(r.points, history.Point.IsInStore) {
		predictions, err := earlier.Predictions(ctx, r.points)
		if err != nil {
			return err
		}
		for i := range evaluations {
			evaluations[i].Predictions = predictions[i]
		}
	}
	return b.ledger.AppendAnswered(ctx, stored, evaluations)
}
