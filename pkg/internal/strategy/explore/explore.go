// Package explore begins a run with quasi-random draws from the prior.
package explore

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/result/check"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
)

// Strategy draws until enough points are possible to begin with.
type Strategy struct {
	// First is the size of the first round. By default it is small, in case an emulator needs no more.
	First int
	// Possible is the number of points at which the likelihood must be positive.
	Possible int
	// Covers goes on until the prior is covered closely enough to show the slopes of its modes.
	Covers bool
}

// Next implements strategy.Strategy.
func (e Strategy) Next(ctx context.Context, seen strategy.Situation, _ *strategy.Stateless) (strategy.Answer, error) {
	if len(seen.Sampled()) == 0 {
		return strategy.Planned(seen.DrawPrior(cmp.Or(seen.Batch, e.First, seen.FirstDraws()))), nil
	}
	if missing := seen.Unbegun(); missing > 0 && seen.Last().Missed {
		return strategy.Planned(seen.DrawPrior(missing)), nil
	}
	if seen.Base().Phase != history.Explore {
		return strategy.Done("earlier runs show where the mass is"), nil
	}
	missing := e.lacking(seen)
	if missing == 0 && e.Covers {
		missing = seen.Unexplored(ctx)
	}
	switch {
	case missing == 0:
		return strategy.Done("there were enough draws from the prior"), nil
	case !seen.Budget().Affords(min(missing, seen.PlainBatch())) || e.Covers && !seen.Budget().Affords(seen.PlainBatch()):
		return strategy.OutOfRuns(), nil
	}
	return strategy.Planned(seen.DrawPrior(missing)), nil
}

// lacking is the number of draws that should bring the possible points, but at most as many again.
func (e Strategy) lacking(seen strategy.Situation) int {
	const margin = 1.25
	draws := history.PointsOf(slices.Concat(seen.InPhase(history.Explore), seen.InPhase(history.Spread)))
	possible := list.Count(draws, history.Point.IsPossible)
	if possible >= e.Possible || len(draws) >= check.PatienceWithImpossible {
		return 0
	}
	expected := margin * float64((e.Possible-possible)*len(draws)) / (float64(possible) + 0.5)
	return min(int(math.Ceil(expected)), len(draws), check.PatienceWithImpossible/4)
}

// Restart begins anew from the prior, since the rounds so far may have led the run astray.
type Restart struct{}

// Next implements strategy.Strategy.
func (Restart) Next(ctx context.Context, seen strategy.Situation, _ *strategy.Stateless) (strategy.Answer, error) {
	return strategy.Done("there were new draws from the prior").After(seen.DrawPrior(max(seen.Unexplored(ctx), seen.PlainBatch()))), nil
}
