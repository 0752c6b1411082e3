package report

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/plot/palette/moreland"
)

// Field is some parameters that lie at points of one to three coordinates.
type Field struct {
	Name string
	// Columns has the place among the run's Names of the parameter at each point.
	Columns []int
	Points  [][]float64
	// IsLog says that the field is shown by its decimal logarithm.
	IsLog bool
}

// A shownField has a value for each point in each of its slices.
type shownField struct {
	Field
	mean, sd, priorSD []float64
	draws             [][]float64
}

func (v *view) fields() *section {
	const mostFields = 8
	if len(v.Fields) == 0 || len(v.Draws) == 0 || len(v.Prior) == 0 {
		return nil
	}
	s := &section{Title: "Fields", Figure: wideFigure(fieldsFigure, nil), Notes: []string{
		"The mean is smoother than any field that the data allow; the draws show what those look like. Where the sd is close to the prior's, the data say little.",
	}}
	for _, f := range v.Fields[:min(len(v.Fields), mostFields)] {
		shown := v.show(f)
		if len(f.Points[0]) == 1 {
			s.Figure.Key = []picture{lineKey("mean, or sd", darkBlue), areaKey("± 2 sd", paleBlue), lineKey("draws", orange), lineKey("the prior's sd", grey)}
			s.Figure.Pictures = append(s.Figure.Pictures, wideFigure(fieldsFigure, nil, shown.curves()...).Pictures...)
		} else {
			s.Figure.Pictures = append(s.Figure.Pictures, shown.maps()...)
		}
	}
	if len(v.Fields) > mostFields {
		s.Notes = append(s.Notes, fmt.Sprintf("These are the first %d of %d fields.", mostFields, len(v.Fields)))
	}
	return s
}

func (v *view) show(f Field) shownField {
	shownDraws := 4
	if len(v.Fields) > 2 {
		shownDraws = 2
	}
	scaled := func(value float64) float64 { return value }
	if f.IsLog {
		f.Name, scaled = "log10 "+f.Name, math.Log10
	}
	shown := shownField{Field: f, draws: mapped(thin(v.Draws, shownDraws), func(row []float64) []float64 {
		return mapped(f.Columns, func(j int) float64 { return scaled(row[j]) })
	})}
	var priorVariance float64
	for _, j := range f.Columns {
		mean, sd := float64(v.Summary.Parameters[j].Mean), float64(v.Summary.Parameters[j].SD)
		if f.IsLog {
			mean, sd = stat.PopMeanStdDev(mapped(v.quantities[j].draws.sorted, scaled), nil)
		}
		shown.mean, shown.sd = append(shown.mean, mean), append(shown.sd, sd)
		priorVariance += stat.Variance(mapped(v.quantities[j].baseline.sorted, scaled), nil) / float64(len(f.Columns))
	}
	// Each point has much the same sd under the prior, unless the mean varies by other parameters.
	shown.priorSD = slices.Repeat([]float64{math.Sqrt(priorVariance)}, len(f.Points))
	return shown
}

func (f shownField) curves() []panel {
	const mostPoints = 1000
	along := mapped(counting(0, len(f.Points)), func(i float64) int { return int(i) })
	slices.SortStableFunc(along, func(a, b int) int { return cmp.Compare(f.Points[a][0], f.Points[b][0]) })
	along = thin(along, mostPoints)
	places := mapped(along, func(i int) float64 { return f.Points[i][0] })
	curveOf := func(values []float64) curve {
		return curve{places, mapped(along, func(i int) float64 { return values[i] })}
	}
	band := mapped(along, func(i int) predictedRow {
		return predictedRow{x: f.Points[i][0], outer: span{f.mean[i] - 2*f.sd[i], f.mean[i] + 2*f.sd[i]}}
	})
	values := spanOf(f.draws...)
	for _, row := range band {
		values = values.join(row.outer)
	}
	x := axis{label: "position", span: spanOf(places).padded(0.01)}
	return []panel{
		{x: x, y: axis{label: f.Name, span: values.padded(0.04)}, marks: []mark{
			ribbon(paleBlue, band, func(r predictedRow) span { return r.outer }), line(orange, 0.5, mapped(f.draws, curveOf)...), line(darkBlue, 1.5, curveOf(f.mean)),
		}},
		{x: x, y: axis{label: "sd of " + f.Name, span: span{0, 1.05 * spanOf(f.sd, f.priorSD).padded(0).hi}}, marks: []mark{
			line(grey, 1.5, curveOf(f.priorSD)), line(darkBlue, 1.5, curveOf(f.sd)),
		}},
	}
}

// maps shows a field of two dimensions whole, and one of three in slices across its last coordinate.
func (f shownField) maps() (pictures []picture) {
	values := colourScale{moreland.SmoothBlueRed(), spanOf(slices.Concat(f.draws...), f.mean).padded(0), f.Name}
	spreads := colourScale{moreland.Kindlmann(), span{0, spanOf(f.sd, f.priorSD).padded(0).hi}, "sd of " + f.Name}
	rasters := rastersOf(f.Points)
	for _, r := range rasters {
		pictures = append(pictures, r.paint("mean", f.mean, values), r.paint(fmt.Sprintf("sd; the prior's is %s", numeral(f.priorSD[0], 2)), f.sd, spreads))
	}
	for k, draw := range f.draws {
		pictures = append(pictures, rasters[len(rasters)/2].paint(fmt.Sprint("draw ", k+1), draw, values))
	}
	return pictures
}
