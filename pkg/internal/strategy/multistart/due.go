package multistart

import (
	"fmt"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/knothe-maps/knothe/pkg/internal/model/flat"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/result/check"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/sample/pool"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
)

// Need is how much of a search a run calls for.
type Need int

const (
	// None leaves the run to the strategies further down the list.
	None Need = iota
	// Probe is a few climbs, to see whether a run that seems sound lies far below a better fit.
	Probe
	// Full replaces the run's final draws.
	Full
)

const (
	// Above this dimension a search is only for vast priors, since a network serves the others better.
	mostForAnyPrior = 20
	// MostDim bounds the cost of a climb's own work, which is cubic in it.
	MostDim = 64
)

// NeedOf reads the signs of a run that tempering on an emulator has led so far.
func NeedOf(r check.Run) Need {
	if len(r.Sampled()) == 0 || len(r.Points) == 0 || !r.HasPredictions()(r.Best()) {
		return None
	}
	axes := flat.Of(r.Dim, r.Prior.FromNormal)
	isFlat := 3*axes.Count() > 2*r.Dim
	isVast := isFlat && variesVastly(r)
	if r.Dim > mostForAnyPrior && !isVast {
		return None
	}
	// Other priors get as long as the emulator has, less a round.
	onTheWay, atTheGoal := 5+r.Dim, 6
	if isFlat {
		atTheGoal = 3 + r.Dim/16
	}
	if isVast {
		onTheWay = 4
	}
	if poor := poorStreak(r); lasts(r, poor, onTheWay) || lasts(r, list.Filter(poor, isFinal), atTheGoal) {
		return Full
	}
	if r.Sample == nil || r.Sample.IsEmulated() || r.Sample.ESS < 100 || !isFlat {
		return None
	}
	switch free := freeParameters(r, axes); {
	case liesFarBelow(r, r.Best().LogLikelihood), free >= 2 && (isThin(r) || hasUnevenWeights(r)):
		return Full
	case r.Dim >= 5 && (free >= 3 || isVast):
		return Probe
	}
	return None
}

func isFinal(r *history.Round) bool { return r.Phase == history.Final }

// liesFarBelow says that no final draw comes near a log-likelihood.
func liesFarBelow(r check.Run, logLikelihood float64) bool {
	return logLikelihood > floats.Max(history.Values(r.Sample.Points))+float64(r.Dim)+10
}

// variesVastly says that a tenth of the prior's draws lie a million below the best in log-likelihood, as they do where it spans many decades.
func variesVastly(r check.Run) bool {
	values := history.Values(list.Filter(r.PriorDraws(), history.Point.IsPossible))
	slices.Sort(values)
	return len(values) > 0 && values[len(values)/10] < values[len(values)-1]-1e6
}

// poorStreak returns the latest rounds in a row that an emulator led poorly.
func poorStreak(r check.Run) []*history.Round {
	rounds := r.Sampled()
	first := len(rounds)
	for first > 0 && rounds[first-1].WasMisled() && !rounds[first-1].Rushed {
		first--
	}
	return rounds[first:]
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
	const soundEfficiency, leastMapEfficiency = 0.3, 0.5
	s := r.Sample
	sound := slices.IndexFunc(s.Finals, func(past *history.Round) bool { return past.Efficiency > soundEfficiency })
	if sound >= 0 && slices.ContainsFunc(s.Finals[sound:], (*history.Round).WasMisled) {
		return true
	}
	if r.IsFrugal() {
		return false
	}
	mapEfficiency := s.MapEfficiency(r.History, r.LastSampled().Map)
	if s.ESS < float64(r.Wanted.ESS) {
		return mapEfficiency < leastMapEfficiency/3
	}
	return mapEfficiency < leastMapEfficiency || s.ParetoK > weights.ParetoLimit(len(s.Points))
}

// Vouched holds back a run that needs a search, and faults one whose draws lie far below the fit that it found.
var Vouched = check.Check{Name: "best fit", Since: 2, Judge: func(r check.Run) *check.Finding {
	if r.Sample == nil || !r.IsEnding && r.Sample.ESS < float64(r.Wanted.ESS) {
		return nil
	}
	state, err := strategy.StateOf[State](r.History, Name)
	switch {
	case err != nil:
		return &check.Finding{Err: err}
	case state.Heaviest != nil:
		if liesFarBelow(r, *state.Heaviest) {
			return &check.Finding{Status: check.Unreliable, Warning: fmt.Sprintf(
				"The final draws lie far below the best fit, whose log-likelihood is %.6g, so they miss the mode that matters. Narrow the priors around that fit.", *state.Heaviest)}
		}
	case state.Need == Probe:
		return &check.Finding{Patience: check.Endless, Warning: "The cap on evaluations cut short the search for a better fit. " +
			"Run again with a higher max_evaluations (--max-evaluations) to finish it."}
	case state.Need == Full:
		return &check.Finding{Status: check.Unreliable, Patience: check.Endless, Warning: "The cap on evaluations cut short the search for the best fit."}
	case !state.IsDone && r.Last().Version > 1 && NeedOf(r) == Full:
		return &check.Finding{Status: check.Unreliable, Patience: 2, Warning: "The draws may have lost a ridge or a better fit. " +
			"The search that would tell needs a higher max_evaluations (--max-evaluations)."}
	}
	return nil
}}
