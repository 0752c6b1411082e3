package infer

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/result/check"
	"github.com/knothe-maps/knothe/pkg/internal/result/estimate"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/route"
	"github.com/knothe-maps/knothe/pkg/internal/route/stage"
	"github.com/knothe-maps/knothe/pkg/internal/run/engine"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
)

var statuses = map[check.Status]Status{check.Converged: Converged, check.Unreliable: Unreliable, check.Budget: Budget}

func (m method) resultOf(ctx context.Context, o engine.Outcome, options Options) (*Result, error) {
	nan := math.NaN()
	result := &Result{
		Status: statuses[o.Verdict.Status], Warnings: o.Verdict.Warnings, Points: pointsOf(o.History), Reused: o.Reused, Map: o.Last().Map,
		ParetoK: nan, LogEvidence: nan, LogEvidenceSE: nan, MapEfficiency: nan, Accuracy: nan, RHat: nan, DrawsFrom: FromModel,
		Route: routeOf(o, options), Waits: list.Count(o.Rounds, func(r *history.Round) bool { return !r.Reused && !r.Filler }),
		Rounds: list.Map(o.Rounds, func(r *history.Round) RoundSummary {
			return RoundSummary{Phase: r.Phase, Temperature: o.ShownLevel(r.Level), Evaluations: len(r.Points), Layers: r.Map.LayerCount(), Efficiency: r.Efficiency}
		}),
	}
	// A run that the first release finished keeps the map that it had.
	// A large problem's map stays lazy, since a part with heavier tails would grow with the square.
	isLarge := o.Last().Origin == history.Emulated || len(o.InStage(stage.Linearising)) > 0
	if m.isAutomatic && o.LastSampled().Version > 1 && !isLarge {
		result.Map = proposal.WithTails(result.Map)
	}
	if options.HeldPredictions > 0 {
		result.history = o.History
	}
	if options.Interim {
		result.Status = Interim
	}
	if o.Sample != nil {
		result.setFigures(o)
	}
	switch {
	case o.Unweighted != nil:
		result.setUnweighted(o, options)
	case o.Sample != nil:
		result.setWeighted(o, options)
		if o.Sample.IsEmulated() {
			break
		}
		if err := result.setEmulated(ctx, o, options); err != nil {
			return nil, err
		}
		if result.DrawsFrom == FromModel {
			result.spreadOut(o, options)
		}
	}
	return result, nil
}

func (r *Result) setFigures(o engine.Outcome) {
	s := o.Sample
	r.ESS, r.ParetoK, r.MapEfficiency, r.Accuracy = s.ESS, s.ParetoK, s.MapEfficiency(o.History, r.Map), s.Accuracy()
	r.LogEvidence, r.LogEvidenceSE = s.LogEvidence()
	r.RHat = s.RHat()
}

func (r *Result) setWeighted(o engine.Outcome, options Options) {
	if o.Sample.IsEmulated() && math.IsNaN(r.LogEvidence) {
		r.Warnings = append(r.Warnings, "There is no log evidence, since the weights of the draws were too uneven to give one.")
	}
	r.setDraws(o.Sample, options.ESS, options.Seed, true)
}

// spreadOut keeps a posterior that ended early from resting on one or two draws.
func (r *Result) spreadOut(o engine.Outcome, options Options) {
	const useless, wanted = 3, 20
	possible := list.Count(o.Sample.LogWeights, func(v float64) bool { return v > math.Inf(-1) })
	if r.Status == Converged || o.Goal().Level != 1 || o.Sample.ESS >= useless || possible < 2*useless {
		return
	}
	flat, power := o.Sample.Flattened(min(wanted, float64(possible)/2))
	r.setDraws(flat, options.ESS, options.Seed, true)
	r.Accuracy, r.Warnings = math.NaN(), append(r.Warnings, fmt.Sprintf(
		"One or two runs held all the weight, so the draws are the best runs, with their weights raised to the power %.2g. They are only a rough guide to the posterior.", power))
}

func (r *Result) setUnweighted(o engine.Outcome, options Options) {
	u := o.Unweighted
	r.DrawsFrom, r.Accuracy, r.Map, r.Warnings = Source(u.Source), u.Accuracy, cmp.Or(u.Map, r.Map), append(r.Warnings, u.Warning)
	if nan := math.NaN(); o.Sample == nil || o.Sample.Spent == 0 || u.Source != estimate.FromEmulator {
		r.LogEvidence, r.LogEvidenceSE = nan, nan
		if u.Map != nil {
			r.ESS, r.ParetoK, r.MapEfficiency = float64(len(u.Points)), nan, nan
		}
	}
	points := u.Points
	if len(u.Normal) > 0 {
		// The runs that tested the emulator are draws of it too, and have the forecasts.
		points = list.Filter(o.Last().Points, func(p history.Point) bool { return o.Last().OffersMap && p.IsPossible() })
	}
	if n := len(points); n > 0 {
		copies := (estimate.MostDraws(options.ESS, o.Dim) + n - 1) / n
		r.setDraws(&estimate.Sample{Points: points, LogWeights: make([]float64, n)}, copies*n, options.Seed, false)
	}
	if len(u.Normal) > 0 {
		r.offer(o, u.Normal, u.Accuracy, nil)
	}
}

// setDraws resamples at least so many rows. Points that ride along in a weighted round get no weight.
func (r *Result) setDraws(s *estimate.Sample, rows int, seed uint64, isWeighted bool) {
	r.Draws = s.EqualDraws(rows, rand.New(rand.NewPCG(seed, math.MaxUint64)))
	logMean := weights.LogMean(s.LogWeights)
	for i, p := range s.Points {
		if p.IsDraw() || !isWeighted {
			r.Points[p.Index].LogWeight = s.LogWeights[i] - logMean
		}
	}
}

func routeOf(o engine.Outcome, options Options) []Stage {
	stages := list.Map(route.Visits(o.History), func(v route.Visit) Stage { return Stage{string(v.Stage), v.Evaluations, v.Reason} })
	if len(stages) == 0 {
		return nil
	}
	switch last := &stages[len(stages)-1]; {
	case options.Interim:
		last.Reason = "it is still under way"
	case o.Verdict.Status == check.Converged:
		last.Reason = "the goal was reached, and the checks were passed"
	case o.IsCapped():
		last.Reason = "the cap on evaluations was reached"
	default:
		last.Reason = "further runs would not have mended what the checks found"
	}
	return stages
}

func pointsOf(h *history.History) []Point {
	return list.Map(h.Points, func(p history.Point) Point {
		return Point{X: p.X, Evaluation: p.Evaluation, Round: p.Round, LogWeight: math.NaN()}
	})
}

func progressOf(p engine.Progress) Progress {
	shown := Progress{
		Round: p.Round, Phase: p.Design.Phase, Temperature: p.ShownLevel(p.Design.Level), Layers: p.Design.Map.LayerCount(),
		Evaluations: p.Evaluated, Failures: p.Failed, TargetESS: float64(p.Wanted.ESS),
	}
	if shown.Activity = p.Activity; p.Because != "" {
		shown.Activity += ", because " + p.Because
	}
	if shown.Planning = p.IsPlanning; p.Sample != nil {
		shown.ESS = p.Sample.ESS
	}
	// Only final draws that are worth something say how many more it takes.
	if p.Sample != nil && p.Sample.Efficiency > 0.1 && !p.IsPlanning {
		shown.Remaining = max(p.Out, min(p.Needed(), p.Room())+len(p.Points)-p.Reused+p.Pending-p.Evaluated)
	}
	return shown
}
