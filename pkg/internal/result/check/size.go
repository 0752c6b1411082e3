package check

import (
	"fmt"
	"math"
	"slices"

	"github.com/knothe-maps/knothe/pkg/internal/result/estimate"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
)

func (r Run) enough() float64 {
	if r.Wanted.isEmulated {
		return float64(r.Wanted.ESS)
	}
	return float64(max(r.Wanted.ESS, leastESS))
}

func (r Run) hasEnough() bool {
	return r.Sample != nil && r.Sample.Spent > 0 && !r.LastSampled().Rushed && r.Sample.ESS >= r.enough()
}

// IsFrugal says that runs are too few for weighted draws to be the aim: the goal is an accuracy, or the cap is too low for the ESS.
func (r Run) IsFrugal() bool {
	return r.Wanted.Accuracy > 0 && !r.hasGainedMode() && !r.hasProvedHard() || r.Wanted.MaxEvaluations < r.leastForESS()
}

func (r Run) leastForESS() int {
	const runsPerParameter = 100
	return r.Wanted.ESS + runsPerParameter*r.Dim
}

// hasProvedHard says that a run without predictions has too many parameters for a few hundred log-likelihoods to show
// their shape, or has spent twice what a smooth problem takes with no draws to show.
func (r Run) hasProvedHard() bool {
	const mostDim, smoothRuns, soundEfficiency = 4, 600, 0.3
	isOverdue := float64(r.Calls) > 2*smoothRuns*r.Wanted.Strictness() && (r.Sample == nil || r.Sample.Efficiency < soundEfficiency)
	return r.Observe == nil && (r.Dim > mostDim || isOverdue)
}

// hasGainedMode says that a search has found one, and drawn from it. A test of a few dozen runs could not weigh it.
func (r Run) hasGainedMode() bool {
	return slices.ContainsFunc(r.Rounds, func(past *history.Round) bool { return past.NewMode })
}

// SampleSize asks for the ESS.
var SampleSize = Check{Name: "sample size", Judge: func(r Run) *Finding {
	switch {
	case r.hasEnough():
		return nil
	case !r.IsCapped():
		return &Finding{Status: Unreliable, Patience: Endless}
	}
	return &Finding{Status: Budget, Warning: fmt.Sprintf(
		"The cap of %d evaluations was reached before %s, so these results may be far off. "+
			"Run again with a higher max_evaluations (--max-evaluations): the run goes on from here.", r.Wanted.MaxEvaluations, r.Wanted)}
}}

// Goal says when a run has enough, or must stop.
type Goal struct {
	ESS, MaxEvaluations int
	// Accuracy, if positive, is the goal, and ESS what it seems to take.
	Accuracy float64
	// isEmulated says that an emulator's draws have that accuracy, so that the ESS at hand is enough.
	isEmulated bool
}

// Given returns the goal with the ESS that its accuracy takes, to judge by a sample.
func (g Goal) Given(s *estimate.Sample) Goal {
	const mostESS = 1 << 30
	if g.Accuracy == 0 {
		return g
	}
	if g.isEmulated = s != nil && (s.MapAccuracy <= g.Accuracy || s.Emulation != nil && s.Emulation.Accuracy <= g.Accuracy); g.isEmulated {
		g.ESS = max(1, int(s.ESS))
		return g
	}
	ess := 4 / (g.Accuracy * g.Accuracy)
	if s != nil && s.ESS >= leastESS {
		ess = s.ESS * math.Pow(s.Accuracy()/g.Accuracy, 2)
	}
	g.ESS = int(math.Ceil(min(max(ess, leastESS), mostESS)))
	return g
}

// Strictness is how many times tighter the accuracy is than 0.1, for which frugal sizes are made, and at least 1.
func (g Goal) Strictness() float64 {
	const usualAccuracy, most = 0.1, 100
	return min(max(1, usualAccuracy/g.Accuracy), most)
}

func (g Goal) String() string {
	if g.Accuracy > 0 {
		return fmt.Sprintf("an accuracy of %g", g.Accuracy)
	}
	return fmt.Sprintf("an ESS of %d", g.ESS)
}

// HasWeightedGoal says that the goal is to be met by weighted draws, and not by an emulator's.
func (r Run) HasWeightedGoal() bool { return !r.Wanted.isEmulated }
