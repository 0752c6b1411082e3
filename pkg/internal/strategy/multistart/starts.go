package multistart

import (
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
)

// nextStart begins with the best points of the run so far. Then it draws from the prior.
func (s *search) nextStart() []float64 {
	// A probe doubts the run's own points.
	carriedOver := abreast / 2
	if s.Need == Probe {
		carriedOver = 1
	}
	if s.Started < carriedOver {
		if best := s.promising(); s.Started < len(best) {
			return s.objective.Axes.FromNormal(best[s.Started].Z)
		}
	}
	// The edges of a wide prior are mostly plateaus, where models are slow too.
	fresh := kernel.Normal(1, s.Dim, s.Rand).Data
	floats.Scale(0.5+0.5*s.Rand.Float64(), fresh)
	return s.objective.Axes.FromNormal(fresh)
}

// promising returns any guess, the best point of all, and then the best of each round that drew its points, the highest first.
func (s *search) promising() []history.Point {
	best := list.Map(s.Sampled(), func(r *history.Round) history.Point { return r.Points[floats.MaxIdx(history.Values(r.Points))] })
	all := slices.Concat(s.Guesses(), []history.Point{s.Best()}, order.FallingBy(best, func(p history.Point) float64 { return p.LogLikelihood }))
	return slices.CompactFunc(all, func(a, b history.Point) bool { return a.Index == b.Index })
}
