package multistart

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/internal/ablation"
	"github.com/knothe-maps/knothe/pkg/internal/history"
	"github.com/knothe-maps/knothe/pkg/internal/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/list"
	"github.com/knothe-maps/knothe/pkg/internal/order"
)

// nextStart begins with the best points of the run so far. Then it mixes prior draws with hops from the fits.
func (s *search) nextStart(ctx context.Context) ([]float64, error) {
	const leastFits = 6
	// A probe doubts the run's own points.
	carriedOver := abreast / 2
	if s.Need == Probe {
		carriedOver = 1
	}
	if s.Started < carriedOver {
		if best := s.promising(); s.Started < len(best) {
			return s.objective.Axes.FromNormal(best[s.Started].Z), nil
		}
	}
	// The edges of a wide prior are mostly plateaus, where models are slow too.
	fresh := kernel.Normal(1, s.Dim, s.Rand).Data
	floats.Scale(0.5+0.5*s.Rand.Float64(), fresh)
	fresh = s.objective.Axes.FromNormal(fresh)
	if len(s.Fits) < leastFits || s.Rand.Float64() < 0.2 || !ablation.Uses(ctx, ablation.Hops) {
		return fresh, nil
	}
	return s.hop(ctx, s.parent(), fresh)
}

// promising returns any guess, the best point of all, and then the best of each round that drew its points, the highest first.
func (s *search) promising() []history.Point {
	best := list.Map(s.Sampled(), func(r *history.Round) history.Point { return r.Points[floats.MaxIdx(history.Values(r.Points))] })
	all := slices.Concat(s.Guesses(), []history.Point{s.Best()}, order.FallingBy(best, func(p history.Point) float64 { return p.LogLikelihood }))
	return slices.CompactFunc(all, func(a, b history.Point) bool { return a.Index == b.Index })
}

// parent picks a level, mostly one of the highest few, and then one of its fits.
func (s *search) parent() fit {
	var levels [][]fit
	for _, f := range s.Fits {
		if len(levels) == 0 || f.Height < levels[len(levels)-1][0].Height-sameLevel/2 {
			levels = append(levels, nil)
		}
		levels[len(levels)-1] = append(levels[len(levels)-1], f)
	}
	level := levels[int(2*s.Rand.ExpFloat64())%len(levels)]
	return level[s.Rand.IntN(len(level))]
}

// hop mostly keeps what the data fix at a fit, and draws the rest anew. A better optimum often needs a parameter that has no effect at this one.
func (s *search) hop(ctx context.Context, from fit, fresh []float64) ([]float64, error) {
	place := s.objective.Axes.FromNormal(s.Points[from.Point].Z)
	switch kind := s.Rand.Float64(); {
	case kind < 0.15:
		for range 2 + s.Rand.IntN(1+s.Dim/4) {
			k := s.Rand.IntN(s.Dim)
			place[k] = fresh[k]
		}
	case kind < 0.4:
		floats.AddScaled(place, 0.4, kernel.Normal(1, s.Dim, s.Rand).Data)
	default:
		axes, curvatures, err := s.curvatureAt(ctx, from)
		if err != nil {
			return nil, err
		}
		beta := math.Pow(100, -s.Rand.Float64()*s.Rand.Float64())
		for a, c := range curvatures {
			floats.AddScaled(place, s.Rand.NormFloat64()/math.Sqrt(1+beta*c), axes.Row(a))
		}
	}
	return place, nil
}

func (s *search) curvatureAt(ctx context.Context, f fit) (axes kernel.Matrix, curvatures []float64, err error) {
	stencil := list.Map(order.Natural(1+s.Dim-len(f.Observational)), func(i int) int { return f.Point + i })
	runs, err := s.runsAt(ctx, stencil)
	if err != nil {
		return kernel.Matrix{}, nil, err
	}
	axes, curvatures = s.objective.Curvature(runs, f.Observational)
	return axes, curvatures, nil
}
