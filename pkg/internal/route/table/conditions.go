package table

import (
	"slices"

	"github.com/knothe-maps/knothe/internal/ablation"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/result/check"
	"github.com/knothe-maps/knothe/pkg/internal/route"
	"github.com/knothe-maps/knothe/pkg/internal/route/stage"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/multistart"
)

// The dimensions that choose between stages.
const (
	// A few hundred log-likelihoods can show the shape of a posterior of so many parameters.
	mostForLikelihoodSurrogate = 6
	// Above this a quadratic takes too many points.
	mostSearched = 20
	// Above this a network takes over from an interpolant that fails.
	mostWithoutNetwork = 20
	// A climb's own work is cubic in the dimension, and so is an interpolant's.
	mostClimbed, mostInterpolated = 64, 128
)

const (
	// patience is the number of poor rounds in a row that an emulator may lead.
	patience = 6
	// A map is sound at the first efficiency. Small rounds say less, and there a rough map would pass its own mode's top for a new one.
	soundEfficiency, soundEfficiencyOfSmallRounds = 0.3, 0.75
)

type condition = func(route.Facts) bool

func uses(d ablation.Device) condition { return func(f route.Facts) bool { return f.Uses(d) } }

func not(c condition) condition { return func(f route.Facts) bool { return !c(f) } }

func hasRoomForGuess(f route.Facts) bool {
	return f.Sample == nil && len(f.InPhase(string(stage.Guessing))) == 0 && f.Budget().Affords(0) && f.Uses(ablation.Guess)
}

func canExploreAgain(f route.Facts) bool {
	wasCut := f.LastEnding(stage.Exploring) == stage.OutOfRuns || f.LastEnding(stage.Covering) == stage.OutOfRuns && f.Observe == nil
	return wasCut && f.Budget().Affords(f.PlainBatch())
}

func canResumeParticles(f route.Facts) bool {
	return f.LastEnding(stage.Particles) == stage.OutOfRuns && f.Budget().Affords(f.PlainBatch())
}

func suitsLikelihoodSurrogate(f route.Facts) bool {
	hasFailed := f.HasEnded(stage.InterpolatingLikelihood, stage.GaveUp, poorRounds)
	return f.Budget().IsScarce() && !hasFailed && f.Uses(ablation.LikelihoodEmulator)
}

func needsWeights(f route.Facts) bool { return !f.Budget().IsScarce() }

func hasNoFinalDraws(f route.Facts) bool { return f.Sample == nil }

func hasLeftThePrior(f route.Facts) bool { return f.Base().Phase != history.Explore }

// hasStalled never holds near the cap, where a change would leave no draws.
func hasStalled(rounds int) condition {
	return func(f route.Facts) bool { return f.Stalls() > rounds && f.Budget().Affords(len(f.Last().Points)) }
}

// hasStalledForLong is for an interpolant without a successor. Rounds on the way are small, and an
// emulator in many dimensions is poor until its region has shrunk.
func hasStalledForLong(f route.Facts) bool {
	const mostRounds = 60
	if f.Base().Phase == history.Final {
		return hasStalled(patience + f.Dim/16)(f)
	}
	onTheWay := list.Count(f.InStage(stage.Interpolating), func(r *history.Round) bool { return !isFinal(r) })
	return hasStalled(patience+f.Dim)(f) || onTheWay > mostRounds && hasStalled(-1)(f)
}

// picksMislead holds where the interpolant passes over points that matter, as it does beside a jump. The few that it lets through then outweigh the rest.
func picksMislead(f route.Facts) bool {
	const leastMapEfficiency, margin = 0.1, 1.3
	s := f.Sample
	if s == nil || f.Budget().IsScarce() || s.Spent < max(f.Wanted.ESS, 1000) || s.ESS > soundEfficiency*float64(s.Spent) || !f.Budget().Affords(f.Wanted.ESS) {
		return false
	}
	alone := s.MapEfficiency(f.History, f.LastSampled().Map)
	return alone > max(leastMapEfficiency, margin*s.ESS/float64(s.Spent), s.Efficiency) && f.Uses(ablation.UnscreenedDraws)
}

// interpolantWasSound says that it was left for a search of fits, and not for its own failure.
func interpolantWasSound(f route.Facts) bool {
	last := list.Last(list.Filter(f.InStage(stage.Interpolating), (*history.Round).IsSampled), 2)
	hadStalled := list.Count(last, (*history.Round).WasMisled) == 2
	return !f.HasEnded(stage.Interpolating, stage.GaveUp, poorRounds) && !hadStalled && f.Uses(ablation.PredictionEmulator)
}

// hasCollapsed says that the weights alone are of no more use, on the way or at the goal.
func hasCollapsed(seen strategy.Situation, stalls int) bool {
	const patienceWithStalls = 4
	if s := seen.Sample; seen.Base().Phase == history.Final {
		return s != nil && len(s.Finals) >= 8 && s.ESS < 0.01*float64(s.Spent) && s.Efficiency < 0.05
	}
	return stalls > patienceWithStalls || len(seen.InPhase(string(stage.Tempering))) > 60+10*seen.Dim
}

func hasEnough(r check.Run) bool { return r.Sample != nil && r.Sample.ESS >= float64(r.Wanted.ESS) }

// canSearch says that there is a map with final draws to search from.
func canSearch(r check.Run) bool {
	return r.Sample != nil && r.Sample.ESS > 0 && r.Dim <= mostSearched && r.Base() == r.LastSampled() && !r.Base().Unfinished
}

// affordsSearch lets draws come first near the cap.
func affordsSearch(f route.Facts) bool {
	return canSearch(f.Run) && (hasEnough(f.Run) || f.Budget().Affords(0))
}

func hasSearched(h *history.History) bool { return h.HasEnded(stage.Searching, stage.Done) }

func isReadyForSearch(f route.Facts) bool {
	sound := soundEfficiency
	if f.Budget().IsScarce() {
		sound = soundEfficiencyOfSmallRounds
	}
	return affordsSearch(f) && !hasSearched(f.History) && (hasEnough(f.Run) || f.Base().Efficiency >= sound)
}

func isLost(f route.Facts) bool {
	const rounds, uselessEfficiency = 3, 0.02
	return affordsSearch(f) && !hasSearched(f.History) && !f.HasEnded(stage.SearchingEarly, stage.Done) &&
		len(f.Sample.Finals) >= rounds && f.Sample.Efficiency < uselessEfficiency && (!f.Budget().IsScarce() || f.Sample.Spent >= f.PlainBatch())
}

func hasStrays(f route.Facts) bool {
	return affordsSearch(f) && hasSearched(f.History) && len(f.Verdict.Strays) > 0
}

func hasOptimised(h *history.History) bool {
	return h.HasEnded(stage.Optimising, stage.Done, stage.GaveUp)
}

// needsFits holds too for a search of that size that the cap has cut short.
func needsFits(need multistart.Need) condition {
	name := map[multistart.Need]stage.Name{multistart.Probe: stage.Probing, multistart.Full: stage.Optimising}[need]
	return func(f route.Facts) bool {
		if hasOptimised(f.History) || f.HasEnded(name, stage.Done) || !f.Budget().Affords(multistart.LeastRuns(f.Dim)) {
			return false
		}
		return (f.LastEnding(name) == stage.OutOfRuns || needOf(f.Run) == need) && f.Uses(ablation.Multistart)
	}
}

// isUnfinished says that a stage is under way, or that the cap has cut it short.
func isUnfinished(h *history.History, stages ...stage.Name) bool {
	return slices.ContainsFunc(stages, func(s stage.Name) bool { return h.Stage() == s || h.LastEnding(s) == stage.OutOfRuns })
}
