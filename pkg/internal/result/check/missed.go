package check

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
	"github.com/knothe-maps/knothe/pkg/internal/result/estimate"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
)

// MissedMass looks among earlier rounds' points for those where the result is
// so much denser than the final proposals that their draws could not show it.
var MissedMass = Check{Name: "missed mass", Since: 2, Judge: func(r Run) *Finding {
	if !r.hasWeights() || r.Sample.Spent == 0 || r.isBetweenDraws() || r.Sample.IsEmulated() {
		return nil
	}
	logEvidence := weights.LogMean(r.Sample.LogWeights)
	strays := r.strays(logEvidence)
	shares := r.LogCover(strays)
	for k, p := range strays {
		shares[k] = math.Exp(r.LogResult(p) - logEvidence - shares[k])
	}
	// One point alone is a noisy witness.
	if len(strays) == 0 || floats.Sum(shares)-floats.Max(shares)/2 <= estimate.NoticeableMass {
		return nil
	}
	f := &Finding{Patience: usualPatience, Because: "earlier runs show mass that the draws do not reach", Strays: list.Pick(strays, list.First(order.Falling(shares), mostStrays))}
	if floats.Sum(shares) > 3*estimate.NoticeableMass {
		f.Status = Unreliable
	}
	f.Warning = fmt.Sprintf("Earlier evaluations show mass that the final draws do not reach, for example at %s. There may be a further mode or a long tail. "+
		"Run again with a higher ess or another seed, and compare.", r.Describe(f.Strays[0].X))
	return f
}}

func (r Run) strays(logEvidence float64) []history.Point {
	// Points cannot matter if a whole round of their weight would not.
	return r.Unreached(list.Filter(r.Points[:r.Sample.Points[0].Index], func(p history.Point) bool {
		return weights.LogRatio(r.LogResult(p)-logEvidence, p.LogDensity) > math.Log(estimate.NoticeableMass/2)
	}))
}

// Unreached returns those of the points at which one final draw would outweigh dozens of the others.
func (r Run) Unreached(points []history.Point) (unreached []history.Point) {
	logEvidence := weights.LogMean(r.Sample.LogWeights)
	for k, logReach := range logReach(r.Sample.Members, history.Normals(points)) {
		if r.LogResult(points[k])-logEvidence-logReach > math.Log(0.03) {
			unreached = append(unreached, points[k])
		}
	}
	return unreached
}

// logReach is the log of the number of draws per volume that the latest rounds looked at.
func logReach(rounds []*history.Round, normal [][]float64) []float64 {
	const mostRounds = 10
	reach := slices.Repeat([]float64{math.Inf(-1)}, len(normal))
	for _, round := range list.Last(rounds, mostRounds) {
		for k, v := range round.Proposal.LogProb(normal) {
			reach[k] = weights.LogAdd(reach[k], v+math.Log(float64(round.Tries())))
		}
	}
	return reach
}

// isBetweenDraws says that a strategy is deep in other work, and that the draws alone cannot end the run.
func (r Run) isBetweenDraws() bool {
	const manyRounds = 24
	return !r.IsEnding && r.Last().Unfinished && r.Last().Index > r.LastSampled().Index+manyRounds && !r.hasEnough()
}

// LiesFarBelow says that no final draw comes near a log-likelihood.
func (r Run) LiesFarBelow(logLikelihood float64) bool {
	return logLikelihood > floats.Max(history.Values(r.Sample.Points))+r.Depth()
}
