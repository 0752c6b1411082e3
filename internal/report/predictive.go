package report

import (
	"cmp"
	"fmt"
	"image/color"
	"math"
	"slices"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/results"
)

func (v *view) predictive() *section {
	const mostSeries = 12
	s := &section{Title: "The data and the model's predictions"}
	var panels []panel
	var observed, covered int
	for i, series := range v.Series {
		rows := predictedRows(series)
		for _, r := range rows {
			if finite(r.observed) {
				observed++
			}
			if r.observed >= r.outer.lo && r.observed <= r.outer.hi {
				covered++
			}
		}
		if len(rows) > 0 && i < mostSeries {
			x := axis{label: cmp.Or(series.XName, "row"), whole: series.X == nil || series.XName == "row"}
			panels = append(panels, bandPanel(x, series.Name, rows))
			if !v.is(results.KindSimulation) {
				panels = append(panels, bandPanel(x, series.Name+" − median", mapped(rows, predictedRow.centred)))
			}
		}
	}
	if len(panels) == 0 {
		return nil
	}
	if v.is(results.KindSimulation) {
		s.Title = "The simulated observations"
		s.Notes = []string{"The bands show what the prior predicts, noise included. Data far outside them are unlike any that were simulated."}
	} else {
		s.Notes = []string{fmt.Sprintf("The bands show new data simulated from the posterior, noise included. "+
			"The 90%% band holds %s of %s. Far fewer than nine in ten, or a pattern about the median, "+
			"means that the model or its noise does not fit the data.", human.Int(covered), human.Count(observed, "observation"))}
	}
	if len(v.Series) > mostSeries {
		s.Notes = append(s.Notes, fmt.Sprintf("These are the first %d of %s.", mostSeries, human.Count(len(v.Series), "observed column")))
	}
	key := []picture{dotKey("observed", ink), lineKey("median", darkBlue), areaKey("50% band", blue), areaKey("90% band", paleBlue)}
	s.Figure = wideFigure(predictiveFigure, key, panels...)
	return s
}

// A predictedRow is a data row with the quantiles of its replicates.
type predictedRow struct {
	x, observed, median float64
	inner, outer        span
}

func (r predictedRow) centred() predictedRow {
	less := func(s span) span { return span{s.lo - r.median, s.hi - r.median} }
	return predictedRow{x: r.x, observed: r.observed - r.median, inner: less(r.inner), outer: less(r.outer)}
}

func (r predictedRow) log10() predictedRow {
	ends := func(s span) span { return span{math.Log10(s.lo), math.Log10(s.hi)} }
	return predictedRow{x: r.x, observed: math.Log10(r.observed), median: math.Log10(r.median), inner: ends(r.inner), outer: ends(r.outer)}
}

// predictedRows returns the rows that can be drawn, from left to right.
func predictedRows(s Series) []predictedRow {
	const enoughReplicates = 1000
	x, replicates := s.X, thin(s.Replicates, enoughReplicates)
	if len(replicates) == 0 {
		return nil
	}
	if x == nil {
		x = counting(1, len(replicates[0]))
	}
	var rows []predictedRow
	for i := range x {
		if draws := newSample(column(replicates, i)); finite(x[i]) && !draws.empty() {
			rows = append(rows, predictedRow{
				x: x[i], observed: valueAt(s.Observed, i), median: draws.quantile(0.5),
				inner: span{draws.quantile(0.25), draws.quantile(0.75)}, outer: span{draws.quantile(0.05), draws.quantile(0.95)},
			})
		}
	}
	slices.SortStableFunc(rows, func(a, b predictedRow) int { return cmp.Compare(a.x, b.x) })
	return rows
}

// bandPanel joins the rows if they lie along a true axis, and gives each a bar
// if they are merely numbered or share their places.
func bandPanel(x axis, label string, rows []predictedRow) panel {
	const mostDots, mostBands, fewRows = 2000, 300, 60
	observed := curve{mapped(rows, func(r predictedRow) float64 { return r.x }), mapped(rows, func(r predictedRow) float64 { return r.observed })}
	y := spanOf(observed.y)
	for _, r := range rows {
		y = y.join(r.outer)
	}
	isLogarithmic := y.lo > 0 && newSample(mapped(rows, func(r predictedRow) float64 { return r.median })).spansDecades()
	if isLogarithmic {
		rows, observed.y, y = mapped(rows, predictedRow.log10), mapped(observed.y, math.Log10), span{math.Log10(y.lo), math.Log10(y.hi)}
	}
	x.span = spanOf(observed.x).padded(0.04)
	points := dots(ink, 2.5, observed)
	if len(rows) > fewRows {
		points = dots(ink, 1.3, observed.thinned(mostDots))
	}
	draw := ribbon
	if places := len(slices.Compact(slices.Clone(observed.x))); len(rows) <= mostBands && (x.whole || places < max(len(rows), 2)) {
		draw = bars(x.span.length() / float64(max(3*places, 60)))
	}
	rows = thin(rows, mostBands)
	return panel{x: x, y: axis{label: label, span: y.padded(0.06), logarithmic: isLogarithmic}, marks: []mark{
		draw(paleBlue, rows, func(r predictedRow) span { return r.outer }),
		draw(blue, rows, func(r predictedRow) span { return r.inner }),
		draw(darkBlue, rows, func(r predictedRow) span { return span{r.median, r.median} }),
		points,
	}}
}

// A bandStyle draws one interval of each row.
type bandStyle func(shade color.Color, rows []predictedRow, interval func(predictedRow) span) mark

func ribbon(shade color.Color, rows []predictedRow, interval func(predictedRow) span) mark {
	x := mapped(rows, func(r predictedRow) float64 { return r.x })
	back, top := slices.Clone(x), mapped(rows, func(r predictedRow) float64 { return interval(r).hi })
	slices.Reverse(back)
	slices.Reverse(top)
	return edged(shade, curve{append(x, back...), append(mapped(rows, func(r predictedRow) float64 { return interval(r).lo }), top...)})
}

func bars(halfWidth float64) bandStyle {
	return func(shade color.Color, rows []predictedRow, interval func(predictedRow) span) mark {
		return edged(shade, mapped(rows, func(r predictedRow) curve { return rectangle(span{r.x - halfWidth, r.x + halfWidth}, interval(r)) })...)
	}
}

// edged shows a band even if it has no height.
func edged(shade color.Color, outlines ...curve) mark {
	return func(s surface) {
		area(shade, outlines...)(s)
		line(shade, 1, outlines...)(s)
	}
}
