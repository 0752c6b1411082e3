package infer

import (
	"cmp"
	"context"

	"github.com/knothe-maps/knothe/pkg/internal/flow"
)

const defaultSamplesPerLayer = 1000

// planLayer is a round of the paper's algorithm: each round's points give the
// layer for its temperature, and the finished map gives the final draws.
func (r *run) planLayer(ctx context.Context) (draft, error) {
	m, fitted := flow.Identity(r.dim), r.count(inPhase(layering))
	if fitted > 0 {
		m = r.last().Map
	}
	if fitted > 0 && r.last().Phase == layering {
		if possibleAmong(r.pointsOf(r.last())) == 0 {
			return draft{}, r.noSupport()
		}
		sample := ownPool(r.pointsOf(r.last())).sample(r.bridge, r.last().Level, 1)
		sample.Start = m
		extended, err := appendJob.run(ctx, r.Fitter, []flow.Sample{sample}, flow.Family{Rank: r.dim, Degree: r.paperDegree(), Alpha: r.alpha()})
		if err != nil {
			return draft{}, err
		}
		m = bestOf(extended, m)
	}
	stage, level, size := finishing, 1.0, r.finalRoundSize(false)
	if fitted < len(r.Schedule) {
		stage, level, size = layering, r.Schedule[fitted], cmp.Or(r.SamplesPerLayer, defaultSamplesPerLayer)
	}
	s, n := r.begin(stage, state{Level: level, Map: m, Proposal: flow.Widened(m, 1), KeptMap: fitted > 0 && r.last().Phase == finishing}, size)
	if stage == layering {
		// The cap may cut the round short, and a higher one then completes it.
		s.Repeats, n = nil, size
	}
	return r.draw(s, n), nil
}

// paperDegree is the highest that keeps a full layer's basis to about a hundred functions.
func (r *run) paperDegree() int {
	switch {
	case r.Degree > 0:
		return r.Degree
	case r.dim <= 3:
		return 6
	case r.dim == 4:
		return 4
	case r.dim <= 7:
		return 3
	case r.dim <= 14:
		return 2
	}
	return 1
}
