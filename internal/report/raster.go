package report

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/spatial/kdtree"
	"gonum.org/v1/plot"
	"gonum.org/v1/plot/palette"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// shades is the number of colours in a map, each of which is one path.
const shades = 24

// A raster is a grid over a plane, whose cells show the nearest point of a field.
type raster struct {
	x, y span
	// cells has a row for each y. A cell that is far from every point is -1.
	cells [][]int
	// where names the slice of a field of three dimensions.
	where string
}

// rastersOf covers the points. A regular grid that is not too fine gets a cell for each.
func rastersOf(points [][]float64) (rasters []raster) {
	const mostCells = 64
	dim := len(points[0])
	var spans [3]span
	var counts [3]int
	for j := range dim {
		distinct := slices.Compact(slices.Sorted(slices.Values(column(points, j))))
		counts[j] = min(len(distinct), mostCells)
		spans[j] = spanOf(distinct).padded(0.5 / float64(max(counts[j]-1, 1)))
	}
	// In the unit cube a thin slab is as well resolved as a wide one.
	index, unit := map[[3]float64]int{}, make(kdtree.Points, len(points))
	for i, p := range points {
		unit[i] = make(kdtree.Point, 3)
		for j, v := range p {
			unit[i][j] = (v - spans[j].lo) / spans[j].length()
		}
		index[[3]float64(unit[i])] = i
	}
	tree, reach, depths := kdtree.New(unit, false), 2*math.Pow(float64(len(points)), -1/float64(dim)), []float64{0}
	if dim == 3 {
		depths = []float64{1.0 / 6, 0.5, 5.0 / 6}
	}
	for _, depth := range depths {
		r := raster{x: spans[0], y: spans[1]}
		if dim == 3 {
			r.where = ", at z = " + numeral(spans[2].lo+depth*spans[2].length(), 3)
		}
		for _, row := range counting(0, counts[1]) {
			r.cells = append(r.cells, mapped(counting(0, counts[0]), func(col float64) int {
				// The nudges settle ties, which the tree would settle at random.
				nearest, square := tree.Nearest(kdtree.Point{(col+0.5)/float64(counts[0]) + 1e-9, (row+0.5)/float64(counts[1]) + 2.3e-9, depth + 5.1e-9})
				if p, ok := nearest.(kdtree.Point); ok && square < reach*reach {
					return index[[3]float64(p)]
				}
				return -1
			}))
		}
		rasters = append(rasters, r)
	}
	return rasters
}

// A colourScale spreads the shades over a span of values.
type colourScale struct {
	colours palette.ColorMap
	span    span
	label   string
}

// marks fill each shade's outlines.
func (s colourScale) marks(outlines [shades][]curve) (marks []mark) {
	s.colours.SetMax(1)
	for k, curves := range outlines {
		if shade, err := s.colours.At(0.05 + 0.9*(float64(k)+0.5)/shades); err == nil && len(curves) > 0 {
			marks = append(marks, func(on surface) {
				// The stroke closes the hairlines between cells.
				on.SetLineStyle(draw.LineStyle{Color: shade, Width: 0.4})
				area(shade, curves...)(on)
				on.Stroke(on.path(curves))
			})
		}
	}
	return marks
}

func part(s span, from, to, of int) span {
	return span{s.lo + s.length()*float64(from)/float64(of), s.lo + s.length()*float64(to)/float64(of)}
}

func (r raster) paint(title string, values []float64, scale colourScale) picture {
	var cells, bar [shades][]curve
	for i, row := range r.cells {
		shadeOf := mapped(row, func(point int) int {
			if point < 0 || !finite(values[point]) {
				return -1
			}
			return max(0, min(shades-1, int(shades*(values[point]-scale.span.lo)/scale.span.length())))
		})
		for from, to := 0, 1; from < len(row); to++ {
			if to < len(row) && shadeOf[to] == shadeOf[from] {
				continue
			}
			if k := shadeOf[from]; k >= 0 {
				cells[k] = append(cells[k], rectangle(part(r.x, from, to, len(row)), part(r.y, i, i+1, len(r.cells))))
			}
			from = to
		}
	}
	for k := range bar {
		bar[k] = []curve{rectangle(span{0, 1}, part(scale.span, k, k+1, shades))}
	}
	const left, bottom, mostWidth, mostHeight = 62, 38, 194, 172
	frame := func(from, width, height vg.Length) vg.Rectangle {
		return vg.Rectangle{Min: vg.Point{X: from, Y: bottom}, Max: vg.Point{X: from + tenths(width), Y: bottom + tenths(height)}}
	}
	// A map keeps its proportions, unless its axes seem to have different units.
	width, height := vg.Length(mostWidth), vg.Length(mostHeight)
	if aspect := vg.Length(r.x.length() / r.y.length()); aspect > 1.0/3 && aspect < 3 {
		width, height = min(width, aspect*height), min(height, width/aspect)
	}
	return paint(scale.label+": "+title+r.where, vg.Point{X: 360, Y: 230}, func(c vg.Canvas) {
		panel{x: axis{label: "x", span: r.x}, y: axis{label: "y", span: r.y}, marks: scale.marks(cells)}.draw(c, frame(left, width, height))
		panel{x: axis{span: span{0, 1}, mute: true, bare: true}, y: axis{label: scale.label, span: scale.span}, marks: scale.marks(bar)}.draw(c, frame(left+width+66, 12, height))
		canvas := draw.Canvas{Canvas: c}
		canvas.FillText(text.Style{Color: ink, Font: sans(11), Handler: plot.DefaultTextHandler}, vg.Point{X: left, Y: bottom + tenths(height) + 5}, title+r.where)
	})
}
