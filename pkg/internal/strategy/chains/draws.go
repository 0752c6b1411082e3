package chains

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/sample/pool"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
	"github.com/knothe-maps/knothe/pkg/internal/transport/mapfit"
	"github.com/knothe-maps/knothe/pkg/layer"
)

// draw returns a final round. The chains' moves ride along at its end, with no weight.
func (t turn) draw(ctx context.Context, e *emulator, all paths) (*strategy.Plan, error) {
	plan := &strategy.Plan{Design: history.Design{Phase: history.Final, Aim: t.Goal(), Unfinished: true}}
	visits := slices.Concat(list.Map(slices.Concat(all.chains, all.fromEnds), func(p path) [][]float64 { return p.visits })...)
	list.Shuffle(visits, t.Rand)
	start, err := layer.NewMixture(list.Map(t.draws.Proposal, func(p proposal.Part) layer.Component { return layer.Component{Weight: p.Weight, Map: p.Map} })...)
	if err != nil {
		return nil, err
	}
	m, err := t.Maps.Fit(ctx, t.sampleOf(visits, all.worth(), start), t.Rand, t.recipes()...)
	if err != nil {
		return nil, err
	}
	if plan.Map = m; t.axes.Count() > 0 {
		if plan.Map, err = t.normalMap(ctx, visits, all.worth()); err != nil {
			return nil, err
		}
	}
	plan.Proposal = proposal.Searching(m).In(t.axes)

	moves := len(all.chains) + len(all.scouts)
	size := t.size()
	// The last round under a cap leaves no scrap, whose few weights could upset the result.
	if t.Room() < size+2*moves {
		all, size = paths{}, t.Room()
	}
	logDensity := t.screen(plan, e, size)
	if len(logDensity) == 0 {
		return nil, nil
	}
	t.addMoves(plan, all)
	// The mean weight is taken over all of a round's points.
	floats.AddConst(math.Log(float64(len(logDensity))/float64(len(plan.Normal))), logDensity)
	logDensity = append(logDensity, slices.Repeat([]float64{math.Inf(1)}, len(plan.Normal)-len(logDensity))...)
	plan.Screen.RHat = t.rHat()
	plan.Screen.LogDensity = kernel.Wrap(1, len(logDensity), logDensity)
	return plan, nil
}

// recipes let a single map challenge the mixture at first, and then now and then.
func (t turn) recipes() []mapfit.Recipe {
	if t.draws.Strategy == Name && t.Cycles%3 > 0 {
		return []mapfit.Recipe{mapfit.Split}
	}
	return []mapfit.Recipe{mapfit.Split, mapfit.Single}
}

// normalMap is the one that users keep, in the prior's normal coordinates. It serves no
// draws, so it is fitted anew only now and then, and when the run may end.
func (t turn) normalMap(ctx context.Context, visits [][]float64, worth float64) (*layer.Mixture, error) {
	mayEnd := t.Sample != nil && t.Sample.ESS > 0.6*float64(t.Wanted.ESS) || t.Room() < 4*t.size()
	if !mayEnd && t.draws.Strategy == Name && t.Cycles%8 > 0 {
		return t.draws.Map, nil
	}
	return t.Maps.Fit(ctx, t.sampleOf(list.Map(visits, t.axes.ToNormal), worth, t.draws.Map), t.Rand, t.recipes()...)
}

// sampleOf blurs the places a little, or a chain that stood still would get a part of the map to itself.
func (t turn) sampleOf(places [][]float64, worth float64, start *layer.Mixture) mapfit.Sample {
	const blur = 1e-7
	equal := make([]float64, len(places))
	s := mapfit.NewSample(places, equal, equal, 1)
	floats.AddScaled(s.Points.Data, blur, kernel.Normal(len(places), t.Dim, t.Rand).Data)
	s.Start, s.Worth = start, min(1, 1.5*worth/float64(len(places)))
	return s
}

// size aims at a part of the ESS, so that the chains have several rounds in which to find fault with the draws.
func (t turn) size() int {
	const parts = 4
	least := 2 * len(t.Chains)
	if t.Sample == nil || t.draws.Strategy != Name {
		return t.Whole(least)
	}
	draws := list.Count(t.draws.Points, history.Point.IsDraw)
	efficiency := weights.ClippedESS(t.LogWeights(t.Goal(), t.draws.Points), weights.LightClip) / float64(draws)
	return t.Whole(max(least, int(min(float64(t.Wanted.ESS)/parts/max(efficiency, 1e-3), 1.4*float64(draws), float64(len(t.Points))/8))))
}

// screen draws many candidates, and fills the plan with up to n of them, by chances that follow their weights
// under the emulator. Each within the prior's bounds keeps some chance. It returns the density with which each was picked.
func (t turn) screen(plan *strategy.Plan, e *emulator, n int) (logDensity []float64) {
	const batch, surplus, usualPerPick, mostPerPick, mostCandidates = 1 << 14, 3, 40, 200, 1 << 19
	inFlat, tries := plan.Proposal.In(nil), 0
	var places [][]float64
	var logProposal, logWeights []float64
	// Very many candidates are worth the work only if they will nearly do.
	wantsMore := func() bool {
		worth, most := weights.ClippedESS(logWeights, pool.GoalClip), min(mostPerPick*n, mostCandidates)
		isEnough := worth > float64(surplus*n) && weights.ESS(logWeights) > float64(n)
		return !isEnough && tries < most && (tries < usualPerPick*n || worth*float64(most)/float64(tries) > float64(n)/3)
	}
	for tries == 0 || wantsMore() {
		more := list.Filter(inFlat.Sample(batch, t.Rand), func(v []float64) bool { return t.axes.Holds(v) && floats.Norm(v, math.Inf(1)) < e.horizon })
		logMore := inFlat.LogProb(more)
		for i, logTarget := range e.logDensities(1, more) {
			logWeights = append(logWeights, weights.LogRatio(logTarget, logMore[i]))
		}
		places, logProposal, tries = append(places, more...), append(logProposal, logMore...), tries+batch
	}
	if n = min(n, len(places)); n == 0 {
		return nil
	}
	// Some chances follow a root of the weights, which forgives an emulator that is far too low.
	odds := weights.Normalize(logWeights)
	floats.Scale(0.4, logWeights)
	floats.AddScaled(odds, min(0.1+0.1*e.heldOutError, 1), weights.Normalize(logWeights))
	floats.AddConst(0.02/float64(len(odds)), odds)
	plan.Screen = &history.Screen{Candidates: tries, Variance: max(0, 1/weights.PlainESS(weights.Inclusion(odds, n))-1/float64(tries))}
	// Among equal weights, Pareto k takes the least unevenness for a heavy tail.
	for i := range odds {
		odds[i] *= math.Exp(0.1 * t.Rand.NormFloat64())
	}
	chances := weights.Inclusion(odds, n)
	for _, i := range weights.Resample(chances, n, t.Rand) {
		z := t.axes.ToNormal(places[i])
		plan.Normal = append(plan.Normal, z)
		logDensity = append(logDensity, logProposal[i]+t.axes.LogJacobian(z)+math.Log(chances[i]*float64(tries)/float64(n)))
	}
	return logDensity
}
