package linear

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/route/stage"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
)

// firstRadius bounds the first step, in the prior's standard deviations.
const firstRadius = 4

// follow replays the trust region of a Gauss–Newton climb. Each round of probes begins with its centre. That becomes
// the anchor unless it is worse than the last one, in the tempered posterior that the step aimed at.
func follow(ctx context.Context, h *history.History, rounds []*history.Round, usable []history.Point) (anchor history.Point, radius float64, err error) {
	const slack, shrinking, growth = 0.5, 2.5, 2
	radius, hasAnchor := firstRadius, false
	for _, r := range list.Filter(rounds, func(r *history.Round) bool { return r.Phase == string(stage.Linearising) }) {
		// A probe stands in for a centre at which the model has failed.
		near := list.Filter(usable, func(p history.Point) bool {
			return p.Round == r.Index && p.Row < len(r.Points)+r.Pending-r.Linear.Tests()
		})
		if !hasAnchor {
			if hasAnchor = len(near) > 0; hasAnchor {
				anchor = near[0]
			}
			continue
		}
		step, gain := floats.Distance(r.Points[0].Z, anchor.Z, 2), math.Inf(-1)
		if len(near) > 0 {
			before, err := h.Predictions(ctx, []history.Point{anchor})
			if err != nil {
				return anchor, 0, err
			}
			// Both are judged by the same noise, which is fitted apart.
			gain = r.Level*(near[0].LogLikelihood-h.LogLikelihood(near[0].X, before[0])) + near[0].LogPrior - anchor.LogPrior
		}
		if gain > -slack {
			anchor, radius = near[0], max(radius, growth*step)
		} else {
			radius = step / shrinking
		}
	}
	if !hasAnchor {
		anchor = usable[floats.MaxIdx(list.Map(usable, h.LogResult))]
	}
	return anchor, radius, nil
}
