package multistart

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/model/flat"
	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
	"github.com/knothe-maps/knothe/pkg/internal/optimise/modes"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
	"github.com/knothe-maps/knothe/pkg/layer"
)

// handOver draws from the Laplace approximations of the fits that may hold mass. It returns nil if there is none.
func (s *search) handOver(ctx context.Context, isRushed bool) (*strategy.Plan, error) {
	// Where a ridge bends or ends within its width, Laplace's mass can be far off.
	const leastLogShare, doubt = -15, 0.3
	found, err := s.laplace(ctx)
	if len(found) == 0 || err != nil {
		return nil, err
	}
	top := floats.MaxIdx(list.Map(found, func(m modes.Mode) float64 { return m.LogMass }))
	heaviest := found[top].LogMass
	if !isRushed {
		s.Heaviest = new(s.Points[s.Fits[top].Point].LogLikelihood)
	}
	var inFlat, inNormal []layer.Component
	for _, mode := range list.Filter(found, func(m modes.Mode) bool { return m.LogMass > heaviest+leastLogShare }) {
		weight := math.Exp(doubt * (mode.LogMass - heaviest))
		for _, form := range []struct {
			mode       modes.Mode
			components *[]layer.Component
		}{{mode, &inFlat}, {s.inNormal(mode), &inNormal}} {
			m, err := form.mode.Map()
			if err != nil {
				return nil, err
			}
			*form.components = append(*form.components, layer.Component{Weight: weight, Map: m})
		}
	}
	d := history.Design{Phase: history.Final, Aim: s.Goal(), NewMode: true, Rushed: isRushed, Unfinished: true}
	if d.Map, err = layer.NewMixture(inNormal...); err != nil {
		return nil, err
	}
	m, err := layer.NewMixture(inFlat...)
	if err != nil {
		return nil, err
	}
	d.Proposal = proposal.Defensive(m).In(s.objective.Axes)
	size := s.PlainBatch()
	if isRushed {
		size = s.Room()
	}
	return s.drawWithin(d, size), nil
}

// laplace returns a normal density on each fit, and on each climb that the cap has cut short.
func (s *search) laplace(ctx context.Context) (found []modes.Mode, err error) {
	// A ridge is straight only for a stretch, so no width may exceed half of the prior's.
	const leastCurvature = 4
	fits := slices.Clone(s.Fits)
	for _, c := range s.Climbs {
		if c.Height() > target.Impossible && s.Holds(c.Points) && s.Points[c.Points[0]].IsPossible() {
			fits = append(fits, fit{Height: c.Height(), Point: c.Points[0], Observational: c.Observational})
		}
	}
	for _, f := range fits {
		mode := modes.Mode{LogMass: f.Height}
		var curvatures []float64
		if mode.Axes, curvatures, err = s.curvatureAt(ctx, f); err != nil {
			return nil, err
		}
		for a, c := range curvatures {
			floats.Scale(1/math.Sqrt(c+leastCurvature), mode.Axes.Row(a))
			mode.LogMass -= math.Log(1+c) / 2
		}
		mode.Centre = s.objective.Axes.FromNormal(s.Points[f.Point].Z)
		found = append(found, mode)
	}
	return found, nil
}

// inNormal returns a mode's likeness in the prior's normal coordinates.
func (s *search) inNormal(m modes.Mode) modes.Mode {
	const mostSlope = 4
	m.Centre, m.Axes = s.objective.Axes.ToNormal(m.Centre), m.Axes.Clone()
	for k, z := range m.Centre {
		if s.objective.Axes.Has(k) {
			slope := min(mostSlope, math.Exp(-flat.Axes{true}.LogJacobian([]float64{z})))
			for _, axis := range m.Axes.AllRows() {
				axis[k] *= slope
			}
		}
	}
	return m
}

// drawWithin counts draws beyond the prior's bounds as candidates that were screened out. It returns nil if all are.
func (s *search) drawWithin(d history.Design, size int) *strategy.Plan {
	n, axes := s.Limit(&d, min(size, strategy.LargestRound)), s.objective.Axes
	candidates := d.Proposal.Sample(max(8*n, 4096), s.Rand)
	within := list.Filter(candidates, axes.Holds)
	if len(within) == 0 {
		return nil
	}
	normal, share := list.Map(list.First(within, n), axes.ToNormal), float64(len(within))/float64(len(candidates))
	logDensity := d.Proposal.LogProb(normal)
	floats.AddConst(-math.Log(share), logDensity)
	d.Screen = &history.Screen{
		Candidates: int(float64(len(normal)) / share), LogDensity: kernel.Wrap(1, len(normal), logDensity), Variance: (1 - share) / float64(len(within)),
	}
	return &strategy.Plan{Design: d, Normal: normal}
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
