package report

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"
	"gonum.org/v1/plot"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/results"
)

// Calibration is what the users of a PEST project look for first.
type Calibration struct {
	Groups    []ObservationGroup
	Forecasts []Forecast
}

// ObservationGroup is the fitted observations of one group.
type ObservationGroup struct {
	Name  string
	Count int
	// Expected is the phi that noise alone would give, and Phi the sum of squared weighted residuals at each draw.
	Expected float64
	Phi      []float64
}

// Forecast is an output's values at equally weighted draws of the posterior, and of the prior if the model has run at any.
type Forecast struct {
	Name         string
	Draws, Prior []float64
}

func (v *view) objective() *section {
	if v.Calibration == nil || len(v.Calibration.Groups) == 0 || len(v.Calibration.Groups[0].Phi) == 0 {
		return nil
	}
	groups := v.Calibration.Groups
	total := ObservationGroup{Name: "all groups", Phi: make([]float64, len(groups[0].Phi))}
	for _, g := range groups {
		total.Count, total.Expected = total.Count+g.Count, total.Expected+g.Expected
		for i, phi := range g.Phi {
			total.Phi[i] += phi
		}
	}
	if len(groups) > 1 {
		groups = append(slices.Clip(groups), total)
	}
	phi := table{Header: []string{"group", "observations", "median phi", "5% to 95%", "noise explains", "5% to 95%"}}
	digits := func(value float64) string { return results.Number(value).Digits(3) }
	for _, g := range groups {
		draws, noise := newSample(g.Phi), distuv.ChiSquared{K: g.Expected}
		phi.Rows = append(phi.Rows, []string{
			g.Name, human.Int(g.Count), digits(draws.quantile(0.5)), digits(draws.quantile(0.05)) + " to " + digits(draws.quantile(0.95)),
			numeral(g.Expected, 7), digits(noise.Quantile(0.05)) + " to " + digits(noise.Quantile(0.95)),
		})
	}
	return &section{Title: "Phi by group", Tables: []table{phi}, Notes: []string{
		"Phi is a draw's sum of squared weighted residuals. Noise of the stated size explains about one for each observation. " +
			"A phi far above that is a misfit, and one far below means that the weights are too low.",
	}}
}

func (v *view) forecasts() *section {
	const mostDrawn = 48
	if v.Calibration == nil || len(v.Calibration.Forecasts) == 0 {
		return nil
	}
	s, figures := &section{Title: "Forecasts"}, table{Header: []string{"", "mean", "sd", "5%", "median", "95%", "prior mean", "prior sd"}}
	var panels []panel
	priorRuns := 0
	for _, f := range v.Calibration.Forecasts {
		posterior, _ := results.Describe(f.Name, f.Draws, nil)
		if at := slices.IndexFunc(v.Predictions, func(p results.Prediction) bool { return p.Name == f.Name }); at >= 0 {
			posterior = v.Predictions[at].Quantity
		}
		prior, _ := results.Describe(f.Name, f.Prior, nil)
		figures.Rows = append(figures.Rows, slices.Concat([]string{f.Name}, posterior.Cells(), prior.Cells()[:2]))
		q := &quantity{name: f.Name, draws: newSample(f.Draws).withoutCodes(), baseline: newSample(f.Prior).withoutCodes()}
		if priorRuns = len(f.Prior); !q.draws.empty() && len(panels) < mostDrawn {
			panels = append(panels, marginal(q, false))
		}
	}
	key := []picture{areaKey("posterior", blue)}
	if priorRuns > 0 {
		key = append(key, areaKey("prior", paleGrey))
		s.Notes = []string{"The prior is that of " + human.Count(priorRuns, "run") + " of the model. Each curve is scaled to its own peak, so compare widths, not heights."}
	} else {
		figures.Header, figures.Rows = figures.Header[:6], mapped(figures.Rows, func(row []string) []string { return row[:6] })
	}
	if s.Tables = []table{figures}; len(panels) > 0 {
		s.Figure = smallFigure(forecastsFigure, key, panels...)
	}
	return s
}

// agreementPanel sets each row's simulated values against its observed one.
func agreementPanel(rows []predictedRow) panel {
	const mostRows = 1000
	y, rows := valuesAxis("simulated", slices.Clone(thin(rows, mostRows)))
	x := y
	x.label = "observed"
	for i := range rows {
		rows[i].x = rows[i].observed
	}
	diagonal := line(grey, 0.8, curve{[]float64{x.span.lo, x.span.hi}, []float64{x.span.lo, x.span.hi}})
	medians := dots(darkBlue, 2, curve{placesOf(rows), mapped(rows, func(r predictedRow) float64 { return r.median })})
	return panel{x: x, y: y, marks: slices.Concat([]mark{diagonal}, bars(x.span.length()/200).marks(rows), []mark{medians})}
}

// namedResidualsPanel gives a line to each row, or to those that fit worst.
func namedResidualsPanel(rows []predictedRow) panel {
	const mostRows, mostRunes = 15, 22
	x := axis{label: "value − median"}
	if rows = mapped(rows, predictedRow.centred); len(rows) > mostRows {
		misfit := func(r predictedRow) float64 { return math.Abs(r.observed) / r.outer.length() }
		slices.SortStableFunc(rows, func(a, b predictedRow) int { return cmp.Compare(misfit(b), misfit(a)) })
		x.label, rows = fmt.Sprintf("%s, the %d worst", x.label, mostRows), rows[:mostRows]
	}
	y := axis{span: span{-float64(len(rows)) + 0.4, 0.6}}
	var inner, outer []curve
	var observed curve
	for i, r := range rows {
		at := -float64(i)
		thickness := span{at - y.span.length()/60, at + y.span.length()/60}
		inner, outer = append(inner, rectangle(r.inner, thickness)), append(outer, rectangle(r.outer, thickness))
		observed.x, observed.y = append(observed.x, r.observed), append(observed.y, at)
		x.span, y.marked = x.span.join(r.outer), append(y.marked, plot.Tick{Value: at, Label: printable(r.name, mostRunes)})
	}
	x.span = x.span.join(spanOf(observed.x)).padded(0.06)
	middle := line(darkBlue, 0.8, curve{[]float64{0, 0}, []float64{y.span.lo, y.span.hi}})
	return panel{x: x, y: y, marks: []mark{edged(paleBlue, outer...), edged(blue, inner...), middle, dots(ink, 2.5, observed)}}
}

// observationsTable lists the named observations.
func (v *view) observationsTable() []table {
	all := table{Header: []string{"", "observed", "mean", "sd", "5%", "median", "95%", "residual"}}
	for _, p := range v.Predictions {
		if finite(p.Observed) {
			residual := (results.Number(p.Observed) - p.Mean).Digits(3)
			all.Rows = append(all.Rows, slices.Concat([]string{p.Name, numeral(p.Observed, 7)}, p.Cells(), []string{residual}))
		}
	}
	if len(all.Rows) == 0 || len(all.Rows) > mostFolded {
		return nil
	} else if len(all.Rows) > featuredQuantities {
		all.Fold = "All " + human.Count(len(all.Rows), "observation")
	}
	return []table{all}
}
