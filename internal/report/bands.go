package report

import (
	"image/color"
	"math"
	"slices"

	"gonum.org/v1/plot"
)

// A predictedRow is a data row with the quantiles of its replicates.
type predictedRow struct {
	x, observed, median float64
	inner, outer        span
	name                string
}

func (r predictedRow) through(f func(float64) float64) predictedRow {
	ends := func(s span) span { return span{f(s.lo), f(s.hi)} }
	r.observed, r.median, r.inner, r.outer = f(r.observed), f(r.median), ends(r.inner), ends(r.outer)
	return r
}

func (r predictedRow) centred() predictedRow {
	return r.through(func(v float64) float64 { return v - r.median })
}

func (r predictedRow) log10() predictedRow { return r.through(math.Log10) }

func placesOf(rows []predictedRow) []float64 {
	return mapped(rows, func(r predictedRow) float64 { return r.x })
}

// valuesAxis spans the rows, and returns them on its scale.
func valuesAxis(label string, rows []predictedRow) (axis, []predictedRow) {
	y := spanOf(mapped(rows, func(r predictedRow) float64 { return r.observed }))
	for _, r := range rows {
		y = y.join(r.outer)
	}
	isLogarithmic := y.lo > 0 && newSample(mapped(rows, func(r predictedRow) float64 { return r.median })).spansDecades()
	if isLogarithmic {
		rows, y = mapped(rows, predictedRow.log10), span{math.Log10(y.lo), math.Log10(y.hi)}
	}
	return axis{label: label, span: y.padded(0.06), logarithmic: isLogarithmic}, rows
}

// placeRows completes the axis for rows that are in its order. It returns those at finite
// places on its scale, and apart from them the steady states, which it sets beyond the ends.
func placeRows(x axis, rows []predictedRow) (_ axis, along, apart []predictedRow) {
	const gap, decades = 0.1, 300
	along = slices.DeleteFunc(slices.Clone(rows), func(r predictedRow) bool { return !finite(r.x) })
	places := newSample(placesOf(along))
	if lo, hi := places.quantile(0), places.quantile(1); !x.whole && x.origin.IsZero() && lo > 0 && hi > decades*lo && hi > 8*places.quantile(0.5) {
		x.logarithmic = true
		for i := range along {
			along[i].x = math.Log10(along[i].x)
		}
	}
	x.within = spanOf(placesOf(along)).padded(0)
	ends := x.within.padded(gap)
	for _, r := range rows {
		tick := plot.Tick{Value: ends.hi, Label: "∞"}
		if r.x < 0 {
			tick = plot.Tick{Value: ends.lo, Label: "−∞"}
		}
		if !finite(r.x) {
			r.x = tick.Value
			apart, x.marked = append(apart, r), slices.Compact(append(x.marked, tick))
		}
	}
	if x.span = spanOf(placesOf(along), placesOf(apart)).padded(0.03); len(along) == 0 {
		x.within = span{}
	}
	return x, along, apart
}

// bandPanel joins the rows if they lie along a true axis, and gives each a bar
// if they are merely numbered or share their places.
func bandPanel(x axis, label string, rows []predictedRow) panel {
	const mostDots, mostBars, mostBands, fewRows = 4000, 300, 2000, 60
	y, rows := valuesAxis(label, rows)
	x, along, apart := placeRows(x, rows)
	rows = slices.Concat(along, apart)
	observed := curve{placesOf(rows), mapped(rows, func(r predictedRow) float64 { return r.observed })}
	points := dots(ink, 2.5, observed)
	if len(rows) > fewRows {
		points = dots(ink, 1.1, observed.thinned(mostDots))
	}
	places := len(slices.Compact(placesOf(along)))
	draw, bar := bandStyle(ribbon), bars(x.span.length()/float64(max(3*places, 60)))
	if len(along) <= mostBars && (x.whole || places < max(len(along), 2)) {
		draw = bar
	}
	return panel{x: x, y: y, marks: slices.Concat(draw.marks(envelope(along, mostBands)), bar.marks(apart), []mark{points})}
}

// envelope merges neighbours into at most so many rows. Unlike thinning, it keeps each peak within the bands.
func envelope(rows []predictedRow, most int) (merged []predictedRow) {
	for some := range slices.Chunk(rows, max(1, (len(rows)+most-1)/most)) {
		r := some[len(some)/2]
		for _, other := range some {
			r.inner, r.outer = r.inner.join(other.inner), r.outer.join(other.outer)
		}
		r.median = newSample(mapped(some, func(r predictedRow) float64 { return r.median })).quantile(0.5)
		merged = append(merged, r)
	}
	return merged
}

// A bandStyle draws one interval of each row.
type bandStyle func(shade color.Color, rows []predictedRow, interval func(predictedRow) span) mark

func (draw bandStyle) marks(rows []predictedRow) []mark {
	if len(rows) == 0 {
		return nil
	}
	return []mark{
		draw(paleBlue, rows, func(r predictedRow) span { return r.outer }),
		draw(blue, rows, func(r predictedRow) span { return r.inner }),
		draw(darkBlue, rows, func(r predictedRow) span { return span{r.median, r.median} }),
	}
}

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
