// Package schedule is the algorithm of Zanger, Zahm, Cui and Schreiber: each
// round's points give one SoS layer for its temperature, and the finished map
// gives the final draws.
package schedule

import (
	"cmp"
	"context"
	"slices"

	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/sample/pool"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/internal/sample/sobol"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
)

const (
	phase                  = "layer"
	defaultSamplesPerLayer = 1000
	// The map never changes, so final rounds stay small only if it is this poor.
	poorEfficiency = 0.1
)

// Strategy has temperatures that rise to 1.
type Strategy struct {
	Temperatures    []float64
	SamplesPerLayer int
}

// Next implements strategy.Strategy.
func (s Strategy) Next(ctx context.Context, seen strategy.Situation, _ *strategy.Stateless) (strategy.Answer, error) {
	d, fitted := history.Design{Map: proposal.Identity(seen.Dim)}, len(seen.InPhase(phase))
	if fitted > 0 {
		last := seen.Last()
		if d.Map, d.KeptMap = last.Map, last.Phase == history.Final; !d.KeptMap {
			if !slices.ContainsFunc(last.Points, history.Point.IsPossible) {
				return strategy.GaveUp("no point of a layer was possible"), nil
			}
			var err error
			if d.Map, err = seen.Maps.Append(ctx, pool.Single(seen.History, last).Sample(last.Aim, 1, last.Map)); err != nil {
				return strategy.Answer{}, err
			}
		}
	}
	if d.Proposal = proposal.Of(d.Map); fitted >= len(s.Temperatures) {
		d.Phase, d.Aim = history.Final, seen.Goal()
		n := seen.Limit(&d, seen.FinalSize(seen.PlainBatch(), poorEfficiency))
		return strategy.Planned(seen.Draw(d, n)), nil
	}
	// The cap may cut this round short, and a higher one then completes it.
	d.Phase, d.Level = phase, s.Temperatures[fitted]
	evenly := sobol.Normal(cmp.Or(s.SamplesPerLayer, defaultSamplesPerLayer), seen.Dim, seen.Rand)
	return strategy.Planned(&strategy.Plan{Design: d, Normal: d.Proposal.Draw(evenly, seen.Rand)}), nil
}
