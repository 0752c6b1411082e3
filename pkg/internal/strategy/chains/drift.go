package chains

import (
	"context"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/result/check"
	"github.com/knothe-maps/knothe/pkg/internal/result/estimate"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
)

// Drift compares the final draws with the chains, which need no proposal to be right. It
// finds chains that stand where the draws do not reach, or that have another mean or spread.
var Drift = check.Check{Name: "drift", Since: 2, Judge: func(r check.Run) *check.Finding {
	if r.States[Name] == nil || r.Sample == nil || !r.IsEnding && r.Sample.ESS < float64(r.Wanted.ESS) {
		return nil
	}
	state, err := strategy.StateOf[State](r.History, Name)
	if err != nil {
		return &check.Finding{Err: err}
	}
	standing, err := state.standing(r.History)
	if err != nil {
		return &check.Finding{Err: err}
	}
	const patience = 8
	fault := disagreement(r, list.Pick(r.Points, standing))
	if fault == "" {
		return nil
	}
	return &check.Finding{Status: check.Unreliable, Patience: patience, Because: "the chains disagree with the draws", Warning: "Markov chains on the model disagree with the final draws: " + fault +
		". A part of the posterior is missing from one of them. Give narrower priors, or fix parameters that the data leave free."}
}}

func disagreement(r check.Run, chains []history.Point) string {
	const mostUnreached, mostErrors = 0.03, 4
	if !(r.Sample.ESS > 0) || len(chains) == 0 {
		return ""
	}
	if unreached := r.Unreached(chains); float64(len(unreached)) > mostUnreached*float64(len(chains)) {
		return fmt.Sprintf("%d of %d stand where the draws do not reach, for example at %s", len(unreached), len(chains), r.Describe(unreached[0].X))
	}
	w := weights.Normalize(r.Sample.LogWeights)
	for k, name := range r.Prior.Names() {
		along := func(p history.Point) float64 { return p.Z[k] }
		mean, variance := stat.PopMeanVariance(list.Map(r.Sample.Points, along), w)
		ownMean, ownVariance := stat.PopMeanVariance(list.Map(chains, along), nil)
		if math.Abs(ownMean-mean) > mostErrors*math.Sqrt(max(variance, ownVariance)*(1/float64(len(chains))+1/r.Sample.ESS)) {
			return fmt.Sprintf("the means of %s lie %.2g standard deviations apart", name, math.Abs(ownMean-mean)/math.Sqrt(max(variance, ownVariance)))
		}
		square := func(p history.Point) float64 { return (p.Z[k] - mean) * (p.Z[k] - mean) }
		_, ofSquares := stat.PopMeanVariance(list.Map(r.Sample.Points, square), w)
		ownSquare, ofOwnSquares := stat.PopMeanVariance(list.Map(chains, square), nil)
		if math.Abs(ownSquare-variance) > mostErrors*math.Sqrt(max(ofSquares, ofOwnSquares)*(1/float64(len(chains))+1/r.Sample.ESS)) {
			return fmt.Sprintf("they spread %.2g times as far in %s", math.Sqrt(ownSquare/variance), name)
		}
	}
	return ""
}

// Draws implements strategy.Drawer with the points at which the chains stand, once each.
func (Strategy) Draws(_ context.Context, seen strategy.Situation, state State) (*estimate.Unweighted, error) {
	standing, err := state.standing(seen.History)
	if err != nil || state.Cycles < 2 {
		return nil, err
	}
	slices.Sort(standing)
	return &estimate.Unweighted{
		Source: estimate.FromChains, Points: list.Pick(seen.Points, slices.Compact(standing)), Accuracy: math.NaN(),
		Warning: "The weights were too uneven to use, so there is no log evidence, and the draws are where Markov chains stood. " +
			"They fit the data, but may cover only a part of the posterior.",
	}, nil
}
