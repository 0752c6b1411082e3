package strategy

import (
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
)

// Guesses returns the points that were chosen for their own sake, and not as part of a strategy's longer work.
func (s Situation) Guesses() []history.Point {
	return history.PointsOf(list.Filter(s.Rounds, func(r *history.Round) bool { return r.Origin == history.Chosen && !r.Unfinished }))
}
