package results

import (
	"fmt"
	"math"
	"slices"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// Parameters names a problem's parameters, and computes its derived quantities.
type Parameters interface {
	Names() []string
	DerivedNames() []string
	Derive(dst, x []float64)
}

// WithDerived returns the points, each followed by its derived quantities.
func WithDerived(parameters Parameters, points [][]float64) Draws {
	draws := Draws{Names: slices.Concat(parameters.Names(), parameters.DerivedNames()), Rows: make([][]float64, len(points))}
	if len(parameters.DerivedNames()) == 0 {
		return Draws{Names: draws.Names, Rows: points}
	}
	for i, x := range points {
		row := make([]float64, len(draws.Names))
		parameters.Derive(row[copy(row, x):], x)
		draws.Rows[i] = row
	}
	return draws
}

// Summarize returns the summary of a posterior or, if event is not empty, of
// that event. It leaves the Origin to the caller.
func Summarize(result *infer.Result, parameters Parameters, event string) Summary {
	s := Summary{
		Kind: KindPosterior, Status: result.Status, Warnings: slices.Clone(result.Warnings),
		Sampling: &Sampling{
			Evaluations: len(result.Points) - result.Reused, ReusedEvaluations: result.Reused, FailedEvaluations: Evaluations{Points: result.Points}.Failed(),
			ESS: Number(result.ESS), ParetoK: Number(result.ParetoK), MapEfficiency: Number(result.MapEfficiency),
			Accuracy: Number(result.Accuracy), DrawsFrom: result.DrawsFrom, FiguresFrom: result.DrawsFrom, Rounds: result.Waits,
		},
	}
	for _, stage := range result.Route {
		s.Route = append(s.Route, Stage(stage))
	}
	if result.RHat > 0 {
		s.RHat = new(Number(result.RHat))
	}
	if event == "" {
		s.Evidence = &Evidence{LogEvidence: Number(result.LogEvidence), LogEvidenceSE: Number(result.LogEvidenceSE)}
		s.BestFit = BestFitOf(result.Points, parameters)
	} else {
		probability := math.Exp(result.LogEvidence)
		s.Kind, s.Event = KindEvent, &Event{Condition: event, Probability: Number(probability), ProbabilitySE: Number(probability * result.LogEvidenceSE)}
	}
	if result.Map != nil {
		s.Layers = result.Map.LayerCount()
	}
	for j, name := range parameters.Names() {
		s.Parameters = append(s.Parameters, newQuantity(name, result.Summarize(func(x []float64) float64 { return x[j] })))
	}
	s.addDerived(result, parameters)
	return s
}

// addDerived warns of a quantity that is undefined in part of the result.
func (s *Summary) addDerived(result *infer.Result, parameters Parameters) {
	derived := make([]float64, len(parameters.DerivedNames()))
	var undefined []string
	for j, name := range parameters.DerivedNames() {
		value := func(x []float64) float64 {
			parameters.Derive(derived, x)
			return derived[j]
		}
		quantity := newQuantity(name, result.Summarize(value))
		s.Parameters = append(s.Parameters, quantity)
		if len(result.Draws) > 0 && !quantity.Mean.finite() {
			undefined = append(undefined, name)
		}
	}
	s.WarnUndefined(undefined)
}

// WarnUndefined adds a warning if any derived quantities are named.
func (s *Summary) WarnUndefined(undefined []string) {
	if len(undefined) > 0 {
		s.Warnings = append(s.Warnings, fmt.Sprintf(
			"Some draws give no finite value for the derived %s. Check the expression for a logarithm or root of a negative number, or a division by zero.",
			human.List(undefined)))
	}
}
