// Package gaussian draws from the normal approximation of a large problem. The runs
// weigh it, test it, and improve the Jacobian for the next round.
package gaussian

import (
	"cmp"
	"context"
	"errors"

	"github.com/knothe-maps/knothe/pkg/internal/emulator/linear"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/result/check"
	"github.com/knothe-maps/knothe/pkg/internal/result/estimate"
	"github.com/knothe-maps/knothe/pkg/internal/route/stage"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
)

// Strategy needs the Space that the first stage has filled.
type Strategy struct{ *linear.Space }

// State is the Strategy's.
type State struct {
	// Rounds is the number that the last round's model was fitted to.
	Rounds int `json:"rounds"`
}

// Next implements strategy.Strategy.
func (s Strategy) Next(ctx context.Context, seen strategy.Situation, state *State) (strategy.Answer, error) {
	// Many more draws than the regression takes would push the probes out of it.
	d := history.Design{Phase: history.Final, Aim: seen.Goal(), Origin: history.Emulated, Unfinished: true, OffersMap: true}
	if d.KeptMap = seen.Last().Stage == stage.NormalDraws && len(seen.Points) > 2*linear.MostRuns; !d.KeptMap {
		state.Rounds = len(seen.Rounds)
	}
	m, err := s.Fit(ctx, seen.History, min(state.Rounds, len(seen.Rounds)))
	if errors.Is(err, linear.ErrNoSlope) {
		return strategy.GaveUp(err.Error()), nil
	} else if err != nil {
		return strategy.Answer{}, err
	}
	if d.Map, err = m.Map(); err != nil {
		return strategy.Answer{}, err
	}
	normal := kernel.Normal(seen.Limit(&d, sizeOf(seen)), seen.Dim, seen.Rand).AllRows()
	logDensity := make([]float64, len(normal))
	kernel.InChunks(len(normal), 8, func(from, to int) {
		for i := from; i < to; i++ {
			normal[i], logDensity[i] = m.Draw(normal[i])
		}
	})
	d.Screen = &history.Screen{Candidates: len(normal), LogDensity: kernel.Wrap(1, len(normal), logDensity), LogMass: new(0.0)}
	return strategy.Planned(&strategy.Plan{Design: d, Normal: normal}), nil
}

// sizeOf asks for all that is needed once the weights are even. Until then each round adds a part to what the Jacobian rests on.
func sizeOf(seen strategy.Situation) int {
	const least, growth, evenEfficiency = 64, 4, 0.7
	size := max(least, len(seen.Points)/growth)
	if s := seen.Sample; s != nil && s.Efficiency > evenEfficiency && seen.Wanted.Accuracy == 0 {
		size = seen.Needed()
	} else if s != nil {
		size = min(size, seen.Needed())
	}
	if size = cmp.Or(seen.Batch, max(least, min(size, estimate.MostDraws(strategy.LargestRound, seen.Dim)), seen.LeastBatch)); seen.Room() < size*3/2 {
		return seen.Room()
	}
	return size
}

// Draws implements strategy.Drawer with the approximation that the last round has tested.
func (s Strategy) Draws(ctx context.Context, seen strategy.Situation, state State) (*estimate.Unweighted, error) {
	last := seen.Last()
	if !last.OffersMap {
		return s.Approximation(ctx, seen.History, len(seen.Rounds), nil, estimate.OfferedDraws, seen.Rand)
	}
	u, err := s.Approximation(ctx, seen.History, min(state.Rounds, last.Index), last.Points, max(estimate.OfferedDraws, seen.Wanted.ESS), seen.Rand)
	if u != nil && seen.Sample != nil && !(u.Accuracy < seen.Sample.UnweightedAccuracy && seen.Verdict.Status != check.Converged) {
		u.Accuracy = seen.Sample.UnweightedAccuracy
	}
	return u, err
}
