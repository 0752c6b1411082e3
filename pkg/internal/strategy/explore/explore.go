// Package explore begins a run with quasi-random draws from the prior.
package explore

import (
	"cmp"
	"context"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/result/check"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
)

// Strategy draws until enough points are possible to fit a map to.
type Strategy struct {
	// First is the size of the first round. By default it is small, in case an emulator needs no more.
	First int
	// Covers goes on until the prior is covered closely enough to show the slopes of its modes.
	Covers bool
}

// Next implements strategy.Strategy.
func (e Strategy) Next(ctx context.Context, seen strategy.Situation, _ *strategy.Stateless) (*strategy.Plan, error) {
	if len(seen.Rounds) == 0 {
		return seen.DrawPrior(cmp.Or(seen.Batch, e.First, seen.FirstDraws())), nil
	}
	if missing := seen.Unbegun(); missing > 0 && seen.Last().Missed {
		return seen.DrawPrior(missing), nil
	}
	if seen.Base().Phase != history.Explore || seen.MustRush(seen.PlainBatch()) {
		return nil, nil
	}
	draws := seen.PriorDraws()
	if list.Count(draws, history.Point.IsPossible) < 2*seen.Dim+6 && len(draws) < check.PatienceWithImpossible {
		return seen.DrawPrior(min(len(draws), check.PatienceWithImpossible/4)), nil
	}
	if e.Covers {
		if missing := seen.Unexplored(ctx); missing > 0 {
			return seen.DrawPrior(missing), nil
		}
	}
	return nil, nil
}
