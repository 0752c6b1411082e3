// Package budget says what a run may spend, given its goal and its cap.
package budget

import (
	"slices"

	"github.com/knothe-maps/knothe/pkg/internal/result/check"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
)

// Tier says how freely a run may use the model.
type Tier int

const (
	// Ample runs aim at weighted draws.
	Ample Tier = iota
	// Limited ones do too, but a slow start would leave their cap too few. They spend more work on their emulator.
	Limited
	// Scarce runs are too few for weighted draws: the goal is an accuracy, or the cap is too low for
	// the ESS. Their rounds are small, and serve to improve and to test an emulator.
	Scarce
)

// Budget is what the next round may spend.
type Budget struct {
	Tier Tier
	// Room is the number of runs that the cap still allows, and Reserve the part of it that is kept for final draws.
	Room, Reserve int
}

// Of returns the budget of a run as it stands.
func Of(r check.Run) Budget {
	const runsPerParameter = 100
	most, leastForESS := r.Wanted.MaxEvaluations, r.Wanted.ESS+runsPerParameter*r.Dim
	b := Budget{Room: r.Room(), Reserve: min(most/4, r.Wanted.ESS)}
	switch {
	case most < leastForESS, r.Wanted.Accuracy > 0 && !needsWeights(r):
		b.Tier = Scarce
	case most/2 < leastForESS:
		b.Tier = Limited
	}
	return b
}

// IsScarce says that the Tier is Scarce.
func (b Budget) IsScarce() bool { return b.Tier == Scarce }

// Affords says that most of a round of this size fits in before the reserve.
func (b Budget) Affords(size int) bool { return b.Room > b.Reserve+size/2 }

// needsWeights says that a test of a few dozen runs cannot vouch for an emulator. It could not weigh a mode that
// was found late. And a few hundred log-likelihoods show the shape only of a smooth posterior of few parameters.
func needsWeights(r check.Run) bool {
	const mostDim, smoothRuns, leastEfficiency = 4, 600, 0.3
	isOverdue := float64(r.Calls) > 2*smoothRuns*r.Wanted.Strictness() && (r.Sample == nil || r.Sample.Efficiency < leastEfficiency)
	return r.Observe == nil && (r.Dim > mostDim || isOverdue) || slices.ContainsFunc(r.Rounds, func(past *history.Round) bool { return past.NewMode })
}
