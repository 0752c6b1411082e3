package report

import (
	"gonum.org/v1/plot/vg"

	"github.com/knothe-maps/knothe/internal/results"
)

func (v *view) corner() *section {
	const most = 8
	featured, notes := v.featured(most)
	if len(featured) == 0 || v.isForward() || v.Calibration != nil && len(v.Names) > mostSearched {
		return nil
	}
	c := cornerPlot{withData: v.is(results.KindLearned), dots: 12000 / (len(featured) + 2) / (len(featured) + 2)}
	for _, q := range featured {
		c.add(q)
	}
	s := &section{Title: "Corner plot", Notes: notes, Figure: &figure{name: cornerFigure, Layout: "single", columns: 1}}
	if len(featured) > 1 {
		s.Notes = append(s.Notes, "The diagonal shows each quantity alone, with its median and 90% interval, and the other panels each pair. "+
			"A slanted or curved shape means that the two depend on each other.")
		s.Figure.Key = []picture{areaKey(v.words.result+": 50%", blue), areaKey("90%", paleBlue)}
		if c.withData {
			s.Figure.Key = append(s.Figure.Key, dotKey("data", orange))
		} else {
			s.Figure.Key = append(s.Figure.Key, dotKey("draws", faintBlue))
		}
	}
	s.Figure.Pictures = []picture{c.paint()}
	return s
}

type cornerPlot struct {
	sides    []cornerSide
	withData bool
	// dots is the number of points in a panel.
	dots int
}

type cornerSide struct {
	axis        axis
	draws, data sample
}

func (c *cornerPlot) add(q *quantity) {
	side := cornerSide{axis: axis{label: q.name, inset: 0.06}, draws: q.draws}
	if c.withData {
		side.data = q.baseline
	} else if q.draws.spansDecades() {
		side.axis.logarithmic, side.draws = true, q.draws.log10()
	}
	side.axis.span = side.draws.extent().join(side.data.extent()).padded(0.02)
	c.sides = append(c.sides, side)
}

func (c *cornerPlot) paint() picture {
	const left, bottom, gap, margin = 62, 38, 9, 14
	n := vg.Length(len(c.sides))
	pitch := tenths(min(190, max(600/n, 84)))
	size := vg.Point{X: left + n*pitch + margin - gap, Y: bottom + n*pitch}
	return paint("corner plot", size, func(canvas vg.Canvas) {
		for row := range c.sides {
			for col := range row + 1 {
				corner := vg.Point{X: left + vg.Length(col)*pitch, Y: bottom + (n-1-vg.Length(row))*pitch}
				c.panel(row, col).draw(canvas, vg.Rectangle{Min: corner, Max: corner.Add(vg.Point{X: pitch - gap, Y: pitch - gap})})
			}
		}
	})
}

func (c *cornerPlot) panel(row, col int) panel {
	x, y := c.sides[col], c.sides[row]
	x.axis.mute, y.axis.mute = row < len(c.sides)-1, col > 0
	if row == col {
		draws, data := x.draws.densityBeside(x.data)
		p := densityPanel(x.axis, draws, data)
		height := 0.06 * p.y.span.hi
		lo, median, hi := x.draws.quantile(0.05), x.draws.quantile(0.5), x.draws.quantile(0.95)
		p.marks = append(p.marks, line(ink, 1.6, curve{[]float64{lo, hi}, []float64{height, height}}), dots(ink, 2.5, curve{[]float64{median}, []float64{height}}))
		return p
	}
	outlines := regions(x.draws, y.draws, 0.9, 0.5)
	// The thin outlines keep in sight a region that is thinner still.
	marks := []mark{area(paleBlue, outlines[0]...), line(blue, 0.5, outlines[0]...), area(blue, outlines[1]...), line(darkBlue, 0.6, outlines[1]...)}
	if c.withData {
		marks = append(marks, dots(orange, 1.1, curve{x.data.values, y.data.values}.thinned(c.dots)))
	} else {
		marks = append([]mark{dots(faintBlue, 1, curve{x.draws.values, y.draws.values}.thinned(2*c.dots))}, marks...)
	}
	return panel{x: x.axis, y: y.axis, marks: marks}
}
