// Package simulate draws independent points from the prior until the cap.
package simulate

import (
	"context"

	"github.com/knothe-maps/knothe/pkg/internal/result/check"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
)

// roundSize is fixed, so that a longer simulation starts with the same points.
const roundSize = 4096

// Strategy always has a plan.
type Strategy struct{}

// Next implements strategy.Strategy.
func (Strategy) Next(_ context.Context, seen strategy.Situation, _ *strategy.Stateless) (strategy.Answer, error) {
	d := history.Design{Phase: history.Explore, Map: proposal.Identity(seen.Dim), Proposal: proposal.Prior(seen.Dim)}
	return strategy.Planned(&strategy.Plan{Design: d, Normal: d.Map.Sample(roundSize, seen.Rand)}), nil
}

// UntilTheCap asks for more points, whatever they show.
var UntilTheCap = check.Check{Name: "until the cap", Judge: func(check.Run) *check.Finding { return &check.Finding{Patience: check.Endless} }}
