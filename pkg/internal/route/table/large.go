package table

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/internal/ablation"
	"github.com/knothe-maps/knothe/pkg/internal/emulator/linear"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/route"
	"github.com/knothe-maps/knothe/pkg/internal/route/stage"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/ensemble"
)

// A large problem's route turns on how far draws from its normal approximation miss the data: their excess in the sum
// of squared residuals, for each direction that the data inform. The bend is the part that no better Jacobian would remove.
const (
	// Up to these the draws fit as they are, or will with further probes.
	fittingBend, mendableMiss = 1, 8
	// Beyond this no network learns the rest from a few thousand runs.
	learnableBend = 30
)

const (
	// leastForNetwork is the room in which a network overtakes the Jacobian.
	leastForNetwork = 2000
	// mostWeighedRank bounds the probes that the weight of one fitted draw may take.
	mostWeighedRank = 64
	// Probes beyond this number add less than the draws that they would displace.
	amplyProbed = 480
	// normalTests is the number of runs that test a normal approximation which a cap leaves at that.
	normalTests = 24
)

// linearity is what the latest rounds of probes have shown. A figure that none has is infinite.
type linearity struct{ rank, miss, bend float64 }

func linearityOf(h *history.History) linearity {
	var misses, bends []float64
	l := linearity{rank: 1, miss: math.Inf(1), bend: math.Inf(1)}
	for _, r := range list.Filter(h.InStage(stage.Linearising), func(r *history.Round) bool { return r.Linear != nil }) {
		if l.rank = max(r.Linear.Rank, 1); r.Linear.Bend != nil {
			bends = append(bends, *r.Linear.Bend)
		}
		if tests := list.Last(r.Points, r.Linear.Tests()); len(tests) == 2 && r.Pending == 0 && tests[0].IsPossible() && tests[1].IsPossible() {
			misses = append(misses, (floats.Sum(r.Linear.Expected)-floats.Sum(history.Values(tests)))/l.rank)
		}
	}
	if len(misses) > 0 {
		l.miss = slices.Min(list.Last(misses, 2))
	}
	if bends = slices.Sorted(slices.Values(list.Last(bends, 3))); len(bends) > 0 {
		l.bend = bends[(len(bends)-1)/2]
	}
	return l
}

func normalDrawsFit(seen strategy.Situation) bool {
	l := linearityOf(seen.History)
	return l.bend <= fittingBend && l.miss <= mendableMiss && linear.FitsInMap(l.rank, seen.Dim)
}

func probes(h *history.History) int {
	return len(history.PointsOf(h.InPhase(string(stage.Linearising))))
}

// probesWanted gives the Jacobian about half of a small cap, and all of it where the draws will need no runs.
func probesWanted(seen strategy.Situation) int {
	const share = 0.52
	ample, most := min(amplyProbed, 100+2*seen.Dim), min(seen.Room()+probes(seen.History), 1<<30)
	if normalDrawsFit(seen) && most < leastForNetwork+ample && !reachesGoalSoon(seen) {
		return min(most-min(normalTests, most/8), linear.MostRuns-2*normalTests)
	}
	// Runs from before an edit have taught much of it.
	given := list.Count(seen.Points, func(p history.Point) bool { return seen.Rounds[p.Round].Origin == history.Given })
	return max(min(ample, int(share*float64(most)))-given, min(ample/8, most/4))
}

// reachesGoalSoon says that the model is so nearly linear that draws will teach as much as probes, and may end the run.
func reachesGoalSoon(seen strategy.Situation) bool {
	const slightBend = 1e-3
	return seen.Wanted.Accuracy > 0 && linearityOf(seen.History).bend < slightBend
}

func hasNormalDraws(f route.Facts) bool { return normalDrawsFit(f.Situation) }

func affordsNetwork(f route.Facts) bool { return f.Room() >= leastForNetwork }

// suitsNetwork holds for a posterior that a network can learn, or that has too many informed directions for anything else.
// With few parameters it learns soon enough for any cap.
func suitsNetwork(f route.Facts) bool {
	l := linearityOf(f.History)
	return f.Dim <= mostInterpolated || affordsNetwork(f) && (l.bend <= learnableBend || l.rank > mostWeighedRank || math.IsInf(l.bend, 1))
}

func affordsWeights(f route.Facts) bool {
	rank := linearityOf(f.History).rank
	return rank <= mostWeighedRank && f.Room() >= ensemble.WeightedRuns(rank, f.Wanted.ESS) && f.Uses(ablation.WeightedEnsemble)
}

// outgrewNormal says that the weights are uneven, and that a better Jacobian has stopped helping.
func outgrewNormal(f route.Facts) bool {
	const evenScatter, hopelessScatter, leastGain = 0.6, 4, 0.8
	rounds := list.Last(f.InStage(stage.NormalDraws), 2)
	if len(rounds) == 0 || rounds[len(rounds)-1] != f.Last() || !affordsNetwork(f) && f.Dim > mostInterpolated {
		return false
	}
	scatter := f.Scatter(f.Last())
	return scatter > hopelessScatter || scatter > evenScatter && len(rounds) == 2 && scatter > leastGain*f.Scatter(rounds[0])
}

// weightsAreUseless says so after enough weighted draws to tell.
func weightsAreUseless(f route.Facts) bool {
	const least, uselessEfficiency = 400, 0.02
	return f.Sample != nil && f.Last().Phase == history.Final && f.Sample.Spent >= least && f.Sample.ESS < uselessEfficiency*float64(f.Sample.Spent)
}

// wantsMoreProbes holds once a higher cap pays for a much better Jacobian.
func wantsMoreProbes(f route.Facts) bool {
	const worthwhile = 1.4
	return float64(probesWanted(f.Situation)) > worthwhile*float64(probes(f.History))+normalTests
}

// wantsAnotherEnding holds once a higher cap pays for more than an ensemble.
func wantsAnotherEnding(f route.Facts) bool { return affordsWeights(f) || suitsNetwork(f) }
