package infer

import (
	"context"
	"math"
	"math/rand/v2"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/result/check"
	"github.com/knothe-maps/knothe/pkg/internal/result/estimate"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/route"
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
	if m.isAutomatic && o.LastSampled().Version > 1 && o.Last().Origin != history.Emulated {
		result.Map = proposal.WithTails(result.Map)
	}
	if options.HeldPredictions > 0 {
		result.history = o.History
	}
	if options.Interim {
		result.Status = Interim
	}
	if o.Sample == nil {
		return result, nil
	}
	result.setDraws(o, options)
	if err := result.setEmulated(ctx, o, options); err != nil {
		return nil, err
	}
	return result, nil
}

func (r *Result) setDraws(o engine.Outcome, options Options) {
	s := o.Sample
	r.ESS, r.ParetoK, r.MapEfficiency, r.Accuracy = s.ESS, s.ParetoK, s.MapEfficiency(o.History, r.Map), s.Accuracy()
	if r.LogEvidence, r.LogEvidenceSE = s.LogEvidence(); s.IsEmulated() {
		r.Warnings = append(r.Warnings, "There is no log evidence, since the draws were proposed by chains on an emulator, whose mass is not known.")
		// A few dozen effective draws cannot even show their own error.
		if draws, accuracy := s.Unweighted(o.History); r.Status != Converged && len(draws) > 0 && (accuracy < r.Accuracy || s.ESS < 100) {
			s, r.Accuracy, r.DrawsFrom = &estimate.Sample{Points: draws, LogWeights: make([]float64, len(draws))}, accuracy, FromEmulator
		}
	}
	if u := o.Unweighted; u != nil && s.ESS < min(100, float64(len(u.Points))) {
		s, r.DrawsFrom = &estimate.Sample{Points: u.Points, LogWeights: make([]float64, len(u.Points))}, Source(u.Source)
		r.LogEvidence, r.LogEvidenceSE, r.Accuracy, r.Warnings = math.NaN(), math.NaN(), u.Accuracy, append(r.Warnings, u.Warning)
	}
	r.Draws = s.EqualDraws(options.ESS, rand.New(rand.NewPCG(options.Seed, math.MaxUint64)))
	logMean := weights.LogMean(s.LogWeights)
	for i, p := range s.Points {
		if p.IsDraw() || r.DrawsFrom == FromChains {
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
	case o.Room() == 0:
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
