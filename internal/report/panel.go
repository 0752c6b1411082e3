package report

import (
	"image/color"
	"math"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// The blues and the orange stay apart for colour-blind readers and in grey print.
var (
	ink       = color.Gray{Y: 0x22}
	grey      = color.Gray{Y: 0x88}
	paleGrey  = color.Gray{Y: 0xdd}
	darkBlue  = color.RGBA{R: 0x14, G: 0x4f, B: 0x8a, A: 0xff}
	blue      = color.RGBA{R: 0x6b, G: 0xa5, B: 0xd7, A: 0xff}
	paleBlue  = color.RGBA{R: 0xc9, G: 0xdf, B: 0xf2, A: 0xff}
	orange    = color.RGBA{R: 0xd5, G: 0x5e, B: 0x00, A: 0xff}
	faintBlue = color.RGBA{R: 0x7f, G: 0x9f, B: 0xc0, A: 0xff}
)

func sans(size vg.Length) font.Font {
	return font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}
}

// A panel is a pair of axes and the marks between them.
type panel struct {
	x, y  axis
	marks []mark
	// title, if set, stands above the panel.
	title string
}

// draw puts the area between the axes exactly on frame, so that panels line up.
// Numbers and labels go outside it.
func (p panel) draw(c vg.Canvas, frame vg.Rectangle) {
	chart := plot.New()
	chart.BackgroundColor = nil
	p.x.configure(&chart.X, frame.Size().X, 5, 10)
	p.y.configure(&chart.Y, frame.Size().Y, 0, 22)
	for _, m := range p.marks {
		chart.Add(m)
	}
	outer := draw.Canvas{Canvas: c, Rectangle: frame}
	// The room that numbers need at the ends depends a little on the size.
	for range 2 {
		inner := chart.DataCanvas(outer)
		outer.Min, outer.Max = outer.Min.Add(frame.Min.Sub(inner.Min)), outer.Max.Add(frame.Max.Sub(inner.Max))
	}
	chart.Draw(outer)
	if p.title != "" {
		canvas := draw.Canvas{Canvas: c}
		canvas.FillText(text.Style{Color: ink, Font: sans(11), Handler: plot.DefaultTextHandler},
			vg.Point{X: frame.Min.X, Y: frame.Max.Y + 5}, printable(p.title, int(frame.Size().X/5.5)))
	}
}

// A mark draws something in a panel. Each is one SVG path however many points it
// has, which keeps the page small.
type mark func(s surface)

// Plot implements plot.Plotter.
func (m mark) Plot(c draw.Canvas, p *plot.Plot) { m(surface{c, p.X.Norm, p.Y.Norm}) }

// A surface is a panel's area, with its scales from values to [0, 1].
type surface struct {
	draw.Canvas
	x, y func(float64) float64
}

// place moves a point outside the panel to its edge.
func (s surface) place(x, y float64) (at vg.Point, inside bool) {
	x, y = s.x(x), s.y(y)
	u, v := min(max(x, 0), 1), min(max(y, 0), 1)
	return vg.Point{X: tenths(s.X(u)), Y: tenths(s.Y(v))}, u == x && v == y
}

func tenths(l vg.Length) vg.Length { return vg.Length(math.Round(float64(l)*10) / 10) }

// path leaves out points that are not finite.
func (s surface) path(curves []curve) vg.Path {
	var path vg.Path
	for _, c := range curves {
		kind := vg.MoveComp
		for i := range c.x {
			if finite(c.x[i]) && finite(c.y[i]) {
				at, _ := s.place(c.x[i], c.y[i])
				path, kind = append(path, vg.PathComp{Type: kind, Pos: at}), vg.LineComp
			}
		}
	}
	return path
}

func area(shade color.Color, outlines ...curve) mark {
	return func(s surface) {
		s.SetColor(shade)
		s.Fill(s.path(outlines))
	}
}

func line(shade color.Color, width vg.Length, curves ...curve) mark {
	return func(s surface) {
		s.SetLineStyle(draw.LineStyle{Color: shade, Width: width})
		s.Stroke(s.path(curves))
	}
}

// rule is a dashed line across the panel.
func rule(shade color.Color, y float64) mark {
	return func(s surface) {
		if at, _ := s.place(0, y); finite(y) {
			s.StrokeLine2(draw.LineStyle{Color: shade, Width: 1, Dashes: []vg.Length{4, 3}}, s.Min.X, at.Y, s.Max.X, at.Y)
		}
	}
}

func dots(shade color.Color, radius vg.Length, points curve) mark {
	return func(s surface) {
		var path vg.Path
		for i := range points.x {
			at, inside := s.place(points.x[i], points.y[i])
			if !inside {
				continue
			}
			path.Move(at.Add(vg.Point{X: radius}))
			if radius > 1.5 {
				path.Arc(at, radius, 0, 2*math.Pi)
				continue
			}
			// At this size a diamond looks round, in half the bytes.
			for _, corner := range []vg.Point{{Y: radius}, {X: -radius}, {Y: -radius}} {
				path.Line(at.Add(corner))
			}
		}
		s.SetColor(shade)
		s.Fill(path)
	}
}

// thinned keeps at most the given number of points.
func (c curve) thinned(most int) curve { return curve{thin(c.x, most), thin(c.y, most)} }

func rectangle(x, y span) curve {
	return curve{[]float64{x.lo, x.hi, x.hi, x.lo}, []float64{y.lo, y.lo, y.hi, y.hi}}
}
