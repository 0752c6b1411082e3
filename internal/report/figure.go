package report

import (
	"bytes"
	"fmt"
	"html"
	"html/template"
	"image/color"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

// A figure is a key and some pictures of one size. The page lets them flow with
// its width, and the figure's file sets them in a grid.
type figure struct {
	name figureName
	// Layout is "small", "wide", "full" or "single", a class in the style sheet.
	Layout   string
	columns  int
	Key      []picture
	Pictures []picture
}

// File returns the name of the figure's own file.
func (f *figure) File() string { return f.name.file() }

// smallFigure suits panels with no numbers up their side.
func smallFigure(name figureName, key []picture, panels ...panel) *figure {
	frame := vg.Rectangle{Min: vg.Point{X: 14, Y: 36}, Max: vg.Point{X: 166, Y: 118}}
	return &figure{name, "small", 4, key, framed(panels, frame, vg.Point{X: 180, Y: 126})}
}

func wideFigure(name figureName, key []picture, panels ...panel) *figure {
	frame := vg.Rectangle{Min: vg.Point{X: 62, Y: 38}, Max: vg.Point{X: 344, Y: 220}}
	return &figure{name, "wide", 2, key, framed(panels, frame, vg.Point{X: 360, Y: 230})}
}

// fullFigure gives each panel the width of the page.
func fullFigure(name figureName, key []picture, panels ...panel) *figure {
	frame := vg.Rectangle{Min: vg.Point{X: 62, Y: 38}, Max: vg.Point{X: 704, Y: 220}}
	return &figure{name, "full", 1, key, framed(panels, frame, vg.Point{X: 720, Y: 230})}
}

func framed(panels []panel, frame vg.Rectangle, size vg.Point) []picture {
	const titleHeight, runeWidth = 12, 5.2
	return mapped(panels, func(p panel) picture {
		own, title := frame, p.y.label+" by "+p.x.label
		if p.title != "" {
			own.Max.Y, title = own.Max.Y-titleHeight, p.title+": "+title
		}
		for _, name := range p.y.marked {
			own.Min.X = max(own.Min.X, tenths(12+runeWidth*vg.Length(len([]rune(name.Label)))))
		}
		return paint(title, size, func(c vg.Canvas) { p.draw(c, own) })
	})
}

// A picture is a piece of SVG.
type picture struct {
	// title is for those who cannot see it.
	title string
	size  vg.Point
	body  string
}

// fonts adds the fonts with the same widths that other systems have.
var fonts = strings.NewReplacer(
	"\n\tstyle=\"font-family:Liberation Sans;font-variant:normal;font-weight:normal;font-style:normal;",
	` style="font-family:'Liberation Sans',Arial,Helvetica,sans-serif;`)

func paint(title string, size vg.Point, painter func(vg.Canvas)) picture {
	canvas := vgsvg.New(size.X, size.Y)
	painter(canvas)
	var document strings.Builder
	_, _ = canvas.WriteTo(&document) // A Builder never fails.
	body := document.String()
	body = body[strings.Index(body, "<g "):strings.LastIndex(body, "</svg>")]
	return picture{title: printable(title, 200), size: size, body: fonts.Replace(body)}
}

// Inline returns the picture as an element of the page. The canvas has escaped
// all text in its body.
func (p picture) Inline() template.HTML {
	return template.HTML(fmt.Sprintf(`<svg role="img" aria-label="%s" viewBox="0 0 %.5g %.5g" style="--size:%.5[2]gpt">%[4]s</svg>`,
		html.EscapeString(p.title), p.size.X, p.size.Y, p.body))
}

// standalone returns the figure as an SVG file.
func (f *figure) standalone() []byte {
	var body bytes.Buffer
	var size vg.Point
	place := func(p picture, x, y vg.Length) {
		fmt.Fprintf(&body, "<g transform=\"translate(%.5g %.5g)\">\n%s</g>\n", x, y, p.body)
		size = vg.Point{X: max(size.X, x+p.size.X), Y: max(size.Y, y+p.size.Y)}
	}
	for _, entry := range f.Key {
		place(entry, max(size.X, 10), 4)
	}
	top := size.Y
	for i, p := range f.Pictures {
		place(p, vg.Length(i%f.columns)*p.size.X, top+vg.Length(i/f.columns)*p.size.Y)
	}
	return fmt.Appendf(nil, `<?xml version="1.0" encoding="UTF-8"?>
<svg xmlns="http://www.w3.org/2000/svg" width="%.5[1]gpt" height="%.5[2]gpt" viewBox="0 0 %.5[1]g %.5[2]g">
<rect width="100%%" height="100%%" fill="white"/>
%[3]s</svg>
`, size.X, size.Y, body.Bytes())
}

// keyEntry shows a label beside marks drawn in the unit square.
func keyEntry(label string, marks ...mark) picture {
	style := text.Style{Color: ink, Font: sans(10), YAlign: draw.YCenter, Handler: plot.DefaultTextHandler}
	const indent = 23
	return paint(label, vg.Point{X: tenths(indent + style.Width(label) + 14), Y: 16}, func(c vg.Canvas) {
		swatch := draw.Canvas{Canvas: c, Rectangle: vg.Rectangle{Min: vg.Point{X: 1, Y: 3}, Max: vg.Point{X: 18, Y: 13}}}
		unit := func(v float64) float64 { return v }
		for _, m := range marks {
			m(surface{swatch, unit, unit})
		}
		swatch.FillText(style, vg.Point{X: indent, Y: 9}, label)
	})
}

func areaKey(label string, shade color.Color) picture {
	return keyEntry(label, area(shade, rectangle(span{0, 1}, span{0, 1})))
}

func lineKey(label string, shade color.Color) picture {
	return keyEntry(label, line(shade, 1.5, curve{[]float64{0, 1}, []float64{0.5, 0.5}}))
}

func dotKey(label string, shade color.Color) picture {
	return keyEntry(label, dots(shade, 2.5, curve{[]float64{0.6}, []float64{0.5}}))
}
