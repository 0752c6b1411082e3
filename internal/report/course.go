package report

import (
	"math"
	"slices"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/results"
)

func (v *view) route() *section {
	s := v.Summary.Sampling
	if s == nil || len(s.Route) == 0 {
		return nil
	}
	stages := table{Header: []string{"stage", "evaluations", "why it ended"}, Prose: true}
	for _, stage := range s.Route {
		stages.Rows = append(stages.Rows, []string{stage.Name, human.Int(stage.Evaluations), stage.Reason})
	}
	return &section{Title: "The route", Tables: []table{stages}, Notes: []string{
		"The run went through " + human.Count(len(s.Route), "stage") + ", and waited for the model " + human.Count(s.Rounds, "time") + ". " +
			"With enough workers, it would have lasted about as long as so many runs of the model, one after the other.",
	}}
}

func (v *view) course() *section {
	if len(v.Rounds) == 0 || v.isForward() {
		return nil
	}
	level, meaning := axis{label: "temperature"}, "The temperature is the power of the likelihood, and rises to 1 at the posterior."
	if v.is(results.KindEvent) {
		level, meaning = axis{label: "margin"}, "The margin is how far short of the event the draws may fall, and rises to 0."
	}
	rounds := table{Fold: "The " + human.Count(len(v.Rounds), "round"), Header: []string{"round", "evaluations", level.label, "layers", "efficiency"}}
	var spent, levels, efficiencies []float64
	total := 0
	for i, r := range v.Rounds {
		total += r.Evaluations
		spent, levels, efficiencies = append(spent, float64(total)), append(levels, r.Temperature), append(efficiencies, r.Efficiency)
		rounds.Rows = append(rounds.Rows, []string{
			human.Int(i+1) + " " + r.Phase, human.Int(r.Evaluations), results.Number(r.Temperature).Digits(3),
			human.Int(r.Layers), results.Number(r.Efficiency).Decimals(2),
		})
	}
	switch {
	case v.is(results.KindEvent):
		level.span = spanOf(levels, []float64{0}).padded(0.06)
	case slices.ContainsFunc(levels, func(t float64) bool { return t > 0 && t < 0.02 }):
		level.logarithmic, levels = true, mapped(levels, math.Log10)
		level.span = spanOf(levels, []float64{0}).padded(0.06)
	default:
		level.span = span{0, 1}.padded(0.04)
	}
	x := axis{label: "model evaluations", span: spanOf(spent, []float64{0}).padded(0.03), whole: true}
	return &section{
		Title: "Round by round",
		Notes: []string{"Each dot is a round of evaluations. " + meaning + " Efficiency is the share of a round's points that count."},
		Figure: wideFigure(courseFigure, nil,
			panel{x: x, y: level, marks: track(curve{spent, levels})},
			panel{x: x, y: axis{label: "efficiency", span: span{0, 1}.padded(0.04)}, marks: track(curve{spent, efficiencies})}),
		Tables: []table{rounds},
	}
}

func track(c curve) []mark { return []mark{line(blue, 1.5, c), dots(darkBlue, 2.5, c)} }

func (v *view) validation() *section {
	if len(v.Validation) == 0 {
		return nil
	}
	gaussian, final := math.NaN(), math.NaN()
	if v.Summary.Learning != nil {
		gaussian, final = float64(v.Summary.GaussianHeldOut), float64(v.Summary.HeldOut)
	}
	scores := curve{counting(0, len(v.Validation)), v.Validation}
	key := []picture{lineKey("layer by layer", blue), keyEntry("the final density", rule(orange, 0.5)), keyEntry("a Gaussian", rule(grey, 0.5))}
	return &section{
		Title: "Validation",
		Notes: []string{"The mean log-likelihood of the held-out rows, as layers were added. Learning stops when it no longer rises. " +
			"The final density may do better still, where it averages several maps."},
		Figure: wideFigure(validationFigure, key, panel{
			x:     axis{label: "layers", span: spanOf(scores.x).padded(0.04), whole: true},
			y:     axis{label: "held-out log-likelihood", span: spanOf(scores.y, []float64{gaussian, final}).padded(0.08)},
			marks: append([]mark{rule(grey, gaussian), rule(orange, final)}, track(scores)...),
		}),
	}
}
