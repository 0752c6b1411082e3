package check

import (
	"fmt"
	"math"

	"github.com/knothe-maps/knothe/pkg/internal/result/estimate"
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
	if g.isEmulated = s != nil && (s.UnweightedAccuracy <= g.Accuracy || s.Emulation != nil && s.Emulation.Accuracy <= g.Accuracy); g.isEmulated {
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

// Strictness is how many times tighter the accuracy is than 0.1, for which small rounds are sized, and at least 1.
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
