package table

import (
	"slices"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/knothe-maps/knothe/pkg/internal/model/flat"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/result/check"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/route/budget"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/sample/pool"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/multistart"
)

// needOf reads the signs of a run that tempering on an emulator has led so far. It is 0 if they call for no search.
func needOf(r check.Run) multistart.Need {
	if len(r.Sampled()) == 0 || len(r.Points) == 0 || !r.HasPredictions()(r.Best()) {
		return 0
	}
	axes := flat.Of(r.Dim, r.Prior.FromNormal)
	isFlat := 3*axes.Count() > 2*r.Dim
	isVast := isFlat && variesVastly(r)
	// A network serves the others better.
	if r.Dim > mostWithoutNetwork && !isVast {
		return 0
	}
	onTheWay, atTheGoal := patience+r.Dim-1, patience
	if isFlat {
		atTheGoal = patience/2 + r.Dim/16
	}
	if isVast {
		onTheWay = 4
	}
	if poor := r.PoorRounds(); lasts(r, poor, onTheWay) || lasts(r, list.Filter(poor, isFinal), atTheGoal) {
		return multistart.Full
	}
	if r.Sample == nil || r.Sample.IsEmulated() || r.Sample.ESS < 100 || !isFlat {
		return 0
	}
	switch free := freeParameters(r, axes); {
	case r.LiesFarBelow(r.Best().LogLikelihood), free >= 2 && (isThin(r) || hasUnevenWeights(r)):
		return multistart.Full
	case r.Dim >= 5 && (free >= manyFree || isVast):
		return multistart.Probe
	}
	return 0
}

// manyFree parameters make ridges likely.
const manyFree = 3

func leavesMuchFree(r check.Run) bool {
	return r.Sample != nil && freeParameters(r, flat.Of(r.Dim, r.Prior.FromNormal)) >= manyFree
}

func isFinal(r *history.Round) bool { return r.Phase == history.Final }

// variesVastly says that a tenth of the prior's draws lie a million below the best in log-likelihood, as they do where it spans many decades.
func variesVastly(r check.Run) bool {
	values := history.Values(list.Filter(r.PriorDraws(), history.Point.IsPossible))
	slices.Sort(values)
	return len(values) > 0 && values[len(values)/10] < values[len(values)-1]-1e6
}

// lasts counts small rounds as parts of one, since they say less.
func lasts(r check.Run, rounds []*history.Round, count int) bool {
	return len(rounds) >= count && len(history.PointsOf(rounds)) >= count*(48+8*r.Dim)
}

// freeParameters counts those with a flat prior of which the final draws still fill a third. Separate modes do not.
func freeParameters(r check.Run, axes flat.Axes) (count int) {
	const bins, leastShare = 32, 0.01
	w := weights.Normalize(weights.Clip(r.Sample.LogWeights, pool.GoalClip))
	for k, isFlat := range axes {
		shares := make([]float64, bins)
		for i, p := range r.Sample.Points {
			shares[min(bins-1, int(bins*distuv.UnitNormal.CDF(p.Z[k])))] += w[i]
		}
		if isFlat && list.Count(shares, func(share float64) bool { return share > leastShare }) > bins/3 {
			count++
		}
	}
	return count
}

// isThin says that the data narrow the prior some thirtyfold for each parameter. Where they leave some free,
// the posterior is then a ridge whose ends a map in normal coordinates can lose without a sign.
func isThin(r check.Run) bool {
	const natsPerParameter = 3.4
	information := -weights.LogMean(r.Sample.LogWeights)
	for i, w := range weights.Normalize(r.Sample.LogWeights) {
		if w > 0 {
			information += w * r.Sample.Points[i].LogLikelihood
		}
	}
	return information > natsPerParameter*float64(r.Dim)
}

// hasUnevenWeights finds the signs of a ridge that the map has lost: a poor round after sound ones,
// a map that is no good without its emulator, and in the end a heavy tail.
func hasUnevenWeights(r check.Run) bool {
	const leastMapEfficiency = 0.5
	s := r.Sample
	sound := slices.IndexFunc(s.Finals, func(past *history.Round) bool { return past.Efficiency > soundEfficiency })
	if sound >= 0 && slices.ContainsFunc(s.Finals[sound:], (*history.Round).WasMisled) {
		return true
	}
	if budget.Of(r).IsScarce() {
		return false
	}
	mapEfficiency := s.MapEfficiency(r.History, r.LastSampled().Map)
	if s.ESS < float64(r.Wanted.ESS) {
		return mapEfficiency < leastMapEfficiency/3
	}
	return mapEfficiency < leastMapEfficiency || s.ParetoK > weights.ParetoLimit(len(s.Points))
}
