package infer

import (
	"math"
	"math/rand/v2"

	"github.com/knothe-maps/knothe/pkg/internal/check"
	"github.com/knothe-maps/knothe/pkg/internal/engine"
	"github.com/knothe-maps/knothe/pkg/internal/history"
	"github.com/knothe-maps/knothe/pkg/internal/list"
	"github.com/knothe-maps/knothe/pkg/internal/proposal"
)

var statuses = map[check.Status]Status{check.Converged: Converged, check.Unreliable: Unreliable, check.Budget: Budget}

func (m method) resultOf(o engine.Outcome, options Options) *Result {
	nan := math.NaN()
	result := &Result{
		Status: statuses[o.Verdict.Status], Warnings: o.Verdict.Warnings, Points: pointsOf(o.History), Map: o.Last().Map,
		ParetoK: nan, LogEvidence: nan, LogEvidenceSE: nan, MapEfficiency: nan,
		Rounds: list.Map(o.Rounds, func(r *history.Round) RoundSummary {
			return RoundSummary{Phase: r.Phase, Temperature: o.ShownLevel(r.Level), Evaluations: len(r.Points), Layers: r.Map.LayerCount(), Efficiency: r.Efficiency}
		}),
	}
	// A run that the first release finished keeps the map that it had.
	if m.widensTails && o.Last().Version > 1 {
		result.Map = proposal.WithTails(result.Map)
	}
	if s := o.Sample; s != nil {
		result.ESS, result.ParetoK, result.MapEfficiency = s.ESS, s.ParetoK, s.MapEfficiency(o.History, result.Map)
		result.LogEvidence, result.LogEvidenceSE = s.LogEvidence()
		result.Draws = s.EqualDraws(options.ESS, rand.New(rand.NewPCG(options.Seed, math.MaxUint64)))
		for i, p := range s.Points {
			result.Points[p.Index].LogWeight = s.LogWeights[i] - result.LogEvidence
		}
	}
	return result
}

func pointsOf(h *history.History) []Point {
	return list.Map(h.Points, func(p history.Point) Point {
		return Point{X: p.X, Evaluation: p.Evaluation, Round: p.Round, LogWeight: math.NaN()}
	})
}

func progressOf(p engine.Progress) Progress {
	shown := Progress{
		Round: len(p.Rounds) + 1, Phase: p.Design.Phase, Temperature: p.ShownLevel(p.Design.Level), Layers: p.Design.Map.LayerCount(),
		Evaluations: len(p.Points) + p.Evaluated, Failures: p.Failed + p.NewlyFailed, TargetESS: float64(p.Wanted.ESS),
	}
	// Until there are final draws, guess a few more rounds and a fair map.
	toCome := 4*p.Size + 5*p.Wanted.ESS/4
	if p.Sample != nil {
		shown.ESS, toCome = p.Sample.ESS, max(p.Size, p.Sample.Needed(p.Wanted.ESS))
	}
	shown.Remaining = min(toCome, p.Room()) - p.Evaluated
	return shown
}
