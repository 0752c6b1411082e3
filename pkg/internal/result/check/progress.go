package check

import (
	"fmt"
	"math"
	"slices"

	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
)

const (
	// leastESS is what the checks of the weights need, whatever was asked for.
	leastESS = 100
	// usualESS is the goal that the checks' limits are made for.
	usualESS = 2000
	// hopelessNoise in the log-likelihood ends a run that is in difficulty.
	hopelessNoise = 1.0
	mostMoves     = 600

	// A run gives up after about so many prior draws that all fail, or of which none is possible.
	patienceWithFailures = 512 - 32
	// PatienceWithImpossible is also as far as exploration goes.
	PatienceWithImpossible = 16384 - 32
)

// Progress ends a run that would need hundreds of evaluations for each effective
// draw, and speaks for one that no strategy can take further.
func Progress(advice string) Check {
	return Check{Name: "progress", Judge: func(r Run) *Finding {
		if r.hasEnough() || r.IsCapped() || !r.IsEnding && !r.isFutile() {
			return nil
		}
		return &Finding{Status: Unreliable, Ends: true, Warning: fmt.Sprintf(
			"The run stopped after %d evaluations because it was no longer getting closer to %s. %s", len(r.Points), r.Wanted, advice)}
	}}
}

func (r Run) isFutile() bool {
	if moves := r.MovedRounds(); moves > 0 && r.Noise > hopelessNoise || moves > mostMoves && r.Last().Origin == history.Moved {
		return true
	}
	if r.Sample == nil {
		return false
	}
	if r.Sample.IsEmulated() && r.hasStoppedLearning() {
		return true
	}
	spent, effort := float64(r.Sample.Spent), float64(max(r.Wanted.ESS, usualESS))
	if r.Noise > hopelessNoise {
		return spent > 2*effort && r.Sample.ESS < 0.05*spent
	}
	return spent > 150*effort || spent > 20*usualESS && r.Sample.ESS < 0.003*spent && !r.hadUsefulRound()
}

// hadUsefulRound looks at the last few, since one heavy draw spoils a sample, and yet shows the next map what it lacked.
func (r Run) hadUsefulRound() bool {
	const recent, usefulEfficiency = 4, 0.03
	return slices.ContainsFunc(list.Last(r.Sample.Finals, recent), func(past *history.Round) bool { return past.Efficiency > usefulEfficiency })
}

// hasStoppedLearning says that twice the points have not helped an emulator whose draws are of no use.
func (r Run) hasStoppedLearning() bool {
	const useless, leastGain, leastPoints = 3, 0.85, 8000
	finals, last := r.Sample.Finals, r.Last()
	earlier := list.Last(list.Filter(finals, func(past *history.Round) bool { return 2*past.Points[0].Index <= last.Points[0].Index }), 1)
	return len(r.Points) > leastPoints && len(earlier) > 0 && r.Scatter(last) > max(useless, leastGain*r.Scatter(earlier[0]))
}

// MostRHat is what a few dozen short chains may reach by chance, in the worst of a thousand coordinates.
const MostRHat = 1.2

// Mixing finds chains on an emulator that did not forget where they started, in any round that counts, or that disagree with chains from elsewhere.
var Mixing = Check{Name: "mixing", Judge: func(r Run) *Finding {
	const noticeableMemory = 0.3
	if !r.hasWeights() || !r.Sample.IsEmulated() {
		return nil
	}
	var memory float64
	for _, member := range r.Sample.Members {
		memory += member.Screen.Memory * float64(len(member.Points)) / float64(len(r.Sample.Points))
	}
	fault := fmt.Sprintf("did not forget their starts (correlation %.2f)", max(memory, r.LastSampled().Screen.Memory))
	if rHat := r.Sample.RHat(); rHat > MostRHat {
		fault = fmt.Sprintf("disagree with chains from dispersed starts (R-hat %.2f)", rHat)
	} else if max(memory, r.LastSampled().Screen.Memory) < noticeableMemory {
		return nil
	}
	return &Finding{Status: Unreliable, Patience: usualPatience / 3, Because: "the chains have not mixed", Warning: "The chains on the emulator " + fault +
		", so there may be modes or long ridges with the wrong weight. Give narrower priors, or compare other seeds."}
}}

// Support is for a posterior, and fails the run if no point is possible.
var Support = Check{Name: "support", Judge: func(r Run) *Finding {
	if !r.lacksSupport() && (!r.IsEnding || r.hasWeights() || r.IsUnweighted) {
		return nil
	}
	return &Finding{Err: r.mostlyFailedOr(fmt.Errorf("the likelihood is zero (its log is -inf) at all %d points drawn from the prior, so the data are impossible there; "+
		"check the model and the data, or move the priors to where the model can explain them", len(r.Points)))}
}}

// Reached is Support for an event. A run that a cap ends short of the event still has a result.
var Reached = Check{Name: "event reached", Judge: func(r Run) *Finding {
	switch {
	case r.lacksSupport():
		return &Finding{Err: r.mostlyFailedOr(&target.UnreachedError{Margin: math.Inf(-1), Closest: r.Points[0].X, Evaluations: len(r.Points)})}
	case r.IsEnding && !r.hasWeights():
		return &Finding{Warning: fmt.Sprintf(
			"No point has reached the event yet, so there is no estimate. The closest fell short by %.6g.", math.Abs(r.Best().LogLikelihood))}
	}
	return nil
}}

func (r Run) lacksSupport() bool {
	return len(r.Points) >= PatienceWithImpossible && !slices.ContainsFunc(r.Points, history.Point.IsPossible)
}

func (r Run) mostlyFailedOr(otherwise error) error {
	if r.Failed <= len(r.Points)/2 {
		return otherwise
	}
	example := r.Points[slices.IndexFunc(r.Points, hasFailed)]
	return fmt.Errorf("the model failed at %d of %d points, and no point was possible; at %s: %s\nIf the cause has been mended, --retry-failed runs the failed points again", r.Failed, len(r.Points), r.Describe(example.X), example.Failure)
}
