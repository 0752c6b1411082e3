package infer

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/internal/flow"
	"github.com/knothe-maps/knothe/pkg/internal/order"
	"github.com/knothe-maps/knothe/pkg/internal/weights"
)

// result turns the final draws into a Result, and checks it.
func (r *run) result(end ending) (*Result, error) {
	f := r.final
	if f == nil || f.ess == 0 {
		f = r.lastResort()
	}
	if f == nil && !r.isEvent() {
		return nil, r.noSupport()
	}
	nan := math.NaN()
	result := &Result{Status: end.status, Map: r.last().Map, ParetoK: nan, LogEvidence: nan, LogEvidenceSE: nan, MapEfficiency: nan}
	result.Points, result.Rounds = r.allPoints(), each(r.rounds, r.summarizeRound)
	if end.warning != "" {
		result.Warnings = append(result.Warnings, end.warning)
	}
	if f == nil {
		result.Warnings = append(result.Warnings, fmt.Sprintf(
			"No point has reached the event yet, so there is no estimate. The closest fell short by %.6g.", math.Abs(r.highestPoint().LogLikelihood)))
		return result, nil
	}
	r.estimate(result, f)
	doubts := r.doubts(f)
	if len(doubts) > 0 && result.Status == Converged {
		result.Status = Unreliable
	}
	result.Warnings = slices.Concat(result.Warnings, doubts, r.remarks(f))
	return result, nil
}

func (h *history) allPoints() []Point {
	return each(h.points, func(p point) Point {
		return Point{X: p.x, Evaluation: p.Evaluation, Round: p.round, LogWeight: math.NaN()}
	})
}

func (r *run) summarizeRound(past *round) RoundSummary {
	return RoundSummary{
		Phase: string(past.Phase), Temperature: r.shownLevel(past.state), Evaluations: past.size(),
		Layers: past.Map.LayerCount(), Efficiency: r.efficiency(past),
	}
}

// estimate fills in the figures that come from the final draws.
func (r *run) estimate(result *Result, f *finalDraws) {
	const leastForErrors = 20
	logEvidence, se := f.logEvidence()
	result.ESS, result.ParetoK, result.LogEvidence, result.Draws = f.ess, f.paretoK, logEvidence, r.equalDraws(f)
	if len(f.points) >= leastForErrors {
		result.LogEvidenceSE, result.MapEfficiency = se, r.mapEfficiency(f)
	}
	for i, v := range f.logWeights {
		result.Points[f.members[0].from+i].LogWeight = v - logEvidence
	}
}

// shownLevel replaces the start of an event's bridge by the lowest margin seen.
func (r *run) shownLevel(s state) float64 {
	if s.Level > impossible {
		return s.Level
	}
	lowest := 0.0
	for _, p := range r.points {
		if p.LogLikelihood > impossible {
			lowest = min(lowest, p.LogLikelihood)
		}
	}
	return lowest
}

// lastResort stands in for final draws in a run that ended before it had any:
// the round whose points are worth most at the goal. It is nil if none has weight.
func (r *run) lastResort() *finalDraws {
	var best *finalDraws
	for _, past := range r.rounds {
		logWeights := r.logWeights(r.bridge.goal(), r.pointsOf(past))
		if ess := weights.ESS(logWeights); ess > 0 && (best == nil || ess > 0.5*best.ess) {
			best = &finalDraws{members: []*round{past}, points: r.pointsOf(past), logWeights: logWeights, ess: ess, paretoK: weights.ParetoK(logWeights)}
		}
	}
	return best
}

// equalDraws resamples enough rows that rounding the weights adds little noise.
func (r *run) equalDraws(f *finalDraws) [][]float64 {
	rng := rand.New(rand.NewPCG(r.Seed, math.MaxUint64))
	w := weights.Normalize(f.logWeights)
	// Along the first parameter, neighbours' rounding errors cancel.
	along := order.Rising(each(f.points, func(p point) float64 { return p.z[0] }))
	rows := max(r.ESS, int(math.Ceil(min(1.5*f.ess, float64(len(w))))))
	draws := each(weights.Resample(each(along, func(i int) float64 { return w[i] }), rows, rng), func(k int) []float64 {
		return slices.Clone(f.points[along[k]].x)
	})
	shuffle(draws, rng)
	return draws
}

// mapEfficiency is 1/E[posterior/map] over the final draws that the map was not
// fitted to. Far tails that thousands of the map's draws would not reach have no
// part in that mean, which they would swamp, and count as lost mass instead.
func (r *run) mapEfficiency(f *finalDraws) float64 {
	const mapDraws = 4000
	first := len(f.members) - 1
	for first > 0 && f.members[first].KeptMap {
		first--
	}
	skipped := f.members[first].from - f.members[0].from
	points, w := f.points[skipped:], weights.Normalize(f.logWeights[skipped:])
	logEvidence := weights.LogMean(f.logWeights[skipped:])
	ratios := flow.Widened(r.last().Map, 1).LogProb(normalsOf(points))
	for i, p := range points {
		ratios[i] = math.Exp(r.logTarget(r.bridge.goal(), p) - logEvidence - ratios[i])
	}
	var chance, mass, squares float64
	for _, i := range order.Falling(ratios) {
		if weight, ratio := w[i], ratios[i]; weight > 0 {
			if chance += weight / ratio; chance > 1.0/mapDraws {
				mass, squares = mass+weight, squares+weight*ratio
			}
		}
	}
	return min(1, mass*mass*mass/max(squares, math.SmallestNonzeroFloat64))
}

// Summarize describes a function of the parameters. It uses the weighted final
// draws, which are more precise than Draws. All figures are NaN if the function
// is NaN at one of them.
func (r *Result) Summarize(quantity func(x []float64) float64) Summary {
	var values, logWeights []float64
	for _, p := range r.Points {
		if p.LogWeight > -700 {
			values, logWeights = append(values, quantity(p.X)), append(logWeights, p.LogWeight)
		}
	}
	if nan := math.NaN(); len(values) == 0 || floats.HasNaN(values) {
		return Summary{nan, nan, nan, nan, nan}
	}
	w := weights.Normalize(logWeights)
	mean, sd := stat.PopMeanStdDev(values, w)
	return Summary{
		Mean: mean, SD: sd,
		Q05: weights.Quantile(0.05, values, w), Q50: weights.Quantile(0.5, values, w), Q95: weights.Quantile(0.95, values, w),
	}
}
