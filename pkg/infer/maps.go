package infer

import (
	"context"
	"math"

	"github.com/knothe-maps/knothe/pkg/internal/flow"
	"github.com/knothe-maps/knothe/pkg/layer"
)

// fitMap returns the best mixture that the strategies find, or the sample's
// Start if it is too poor to fit. With no strategy given, the usual ones compete.
func (r *run) fitMap(ctx context.Context, s flow.Sample, strategies ...flow.Strategy) (*layer.Mixture, error) {
	if len(strategies) == 0 {
		strategies = []flow.Strategy{flow.Split, flow.Single}
		if r.dim <= 6 {
			strategies = append(strategies, flow.Recluster)
		}
	}
	specs := each(strategies, func(s flow.Strategy) mixtureSpec { return mixtureSpec{Strategy: s, Seed: r.rng.Uint64()} })
	candidates, err := mixtureJob.run(ctx, r.Fitter, []flow.Sample{s}, specs...)
	return bestOf(candidates, s.Start), err
}

// polish adds to the sample's Start the family of SoS layers that helps most.
func (r *run) polish(ctx context.Context, s flow.Sample) (*layer.Mixture, error) {
	var families []flow.Family
	switch r.dim {
	case 1, 2:
		families = []flow.Family{{Rank: r.dim, Degree: 4}, {Rank: r.dim, Degree: 6}}
	case 3, 4:
		families = []flow.Family{{Rank: r.dim, Degree: 3}, {Rank: 2, Degree: 4}}
	default:
		families = []flow.Family{{Rank: 3, Degree: 3}, {Rank: 2, Degree: 4}}
	}
	for i := range families {
		families[i].Alpha, families[i].Most = r.alpha(), min(1+r.dim/2, 8)
		if r.Degree > 0 {
			families[i].Degree = r.Degree
		}
	}
	candidates, err := polishJob.run(ctx, r.Fitter, []flow.Sample{s}, families...)
	return bestOf(candidates, s.Start), err
}

func (r *run) alpha() float64 {
	if r.Alpha != nil {
		return *r.Alpha
	}
	return 1
}

func bestOf(candidates []flow.Fitted, fallback *layer.Mixture) *layer.Mixture {
	best := flow.Fitted{Mixture: fallback, Score: math.Inf(-1)}
	for _, c := range candidates {
		if c.Mixture != nil && c.Score > best.Score {
			best = c
		}
	}
	return best.Mixture
}

// searching widens a map for a round that looks for mass: light modes gain
// weight, and tails reach well beyond the fitted ones.
func searching(m *layer.Mixture) flow.Proposal {
	unit := 1 / math.Sqrt(float64(m.Dim()))
	return flow.Widened(m, 0.5, append([]flow.Width{
		{Share: 0.6, Scale: 1 + 0.15*unit}, {Share: 0.17, Scale: 1 + unit}, {Share: 0.05, Scale: 1.3 + 2*unit},
	}, flow.Stretches(m.Dim(), 0.18, 2.5)...)...)
}

// defensive widens a map just enough to keep the weights of final draws bounded.
func defensive(m *layer.Mixture) flow.Proposal {
	unit := 1 / math.Sqrt(float64(m.Dim()))
	// Few dimensions need little, as a wider reference reaches all their tails.
	stretched := min(0.015*float64(m.Dim()), 0.12)
	return flow.Widened(m, 0.9, append([]flow.Width{
		{Share: 0.88 - stretched, Scale: 1 + 0.05*unit}, {Share: 0.09, Scale: 1 + 0.9*unit}, {Share: 0.03, Scale: 1.3 + 2*unit},
	}, flow.Stretches(m.Dim(), stretched, 2.5)...)...)
}

func (r *run) priorProposal() flow.Proposal { return flow.Widened(flow.Identity(r.dim), 1) }

// earlier returns the prior and the map of a round halfway up the bridge, which
// still cover the modes that later maps may have dropped.
func (r *run) earlier() flow.Proposal {
	var onTheWay []*round
	for _, past := range r.rounds {
		if past.Phase != exploring && past.Level < r.bridge.goal() {
			onTheWay = append(onTheWay, past)
		}
	}
	if len(onTheWay) == 0 {
		return r.priorProposal()
	}
	return r.priorProposal().With(0.6, flow.Widened(onTheWay[len(onTheWay)/2].Map, 0.5))
}
