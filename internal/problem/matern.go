package problem

import (
	"fmt"
	"slices"
	"strings"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/table"
	"github.com/knothe-maps/knothe/pkg/dist"
)

func (b *priorBuilder) addMatern(s *symbol, size int) (err error) {
	call, m := s.tree, dist.Matern{}
	if len(call.Args) < 5 || len(call.Args) > 6 || call.Args[4].Kind != expr.String {
		return call.Errorf(`%s has the wrong arguments; write matern(mean, sd, length, smoothness, "points.csv"), with an angle last if you need one`, call.Quoted())
	}
	if m.Mean, err = b.means(call.Args[0], size); err != nil {
		return err
	}
	sd, err := b.graph.LowerScalar(call.Args[1], b.parameterScope("a prior"))
	if err != nil {
		return err
	}
	if m.SD, err = b.positive(s, "sd", call.Args[1], sd); err != nil {
		return err
	}
	smoothness, err := b.graph.LowerScalar(call.Args[3], b.constantScope("a field's smoothness"))
	if err != nil {
		return err
	}
	m.Smoothness, _ = b.graph.Known(smoothness)
	if m.Points, err = rowsFor(s, call.Args[4].Word, size, b.files.points, &b.result.record.Points); err != nil {
		return err
	}
	axes, err := b.axes(s, len(m.Points[0]))
	if err != nil {
		return err
	}
	part := dist.FieldAlong(s.name, m, axes)
	if len(axes.Lengths) == 1 && axes.Typical == nil { // Stored runs rely on this rounding.
		m.Length = axes.Lengths[0](nil)
		part = dist.Field(s.name, m)
	}
	if _, err := dist.NewPrior(part); err != nil {
		return call.Errorf("%s cannot serve as %v", call.Quoted(), err)
	}
	b.parts = append(b.parts, part)
	return nil
}

func (l *loader) pointsFile(s *symbol, written string) ([][]float64, error) {
	path, err := s.existing(written)
	if err != nil {
		return nil, err
	}
	points, err := table.ReadPoints(path)
	if err != nil {
		return nil, err
	} else if len(points.Taken) > 3 {
		return nil, s.errorf("%s has %d columns that could be coordinates (%s), but a point has one to three; name those x, y and z, or remove the others",
			input.Quote(written), len(points.Taken), human.List(points.Taken))
	}
	if l.coordinates[s.name] = points.Taken; len(points.Left) > 0 {
		l.notef("the points of %s are placed by %s alone, without %s; a column that is called x, y or z always counts",
			path, human.List(points.Taken), human.List(points.Left))
	}
	if points.Shuffled != "" {
		l.notef("%s[1] lies at the first row of %s, and so on; the column %s numbers the points in another order, so sort by it if the model does", s.name, path, points.Shuffled)
	}
	if axes := strings.ToLower(strings.Join(points.Taken, "")); s.tree.Args[2].Kind == expr.List && strings.Trim(axes, "xyz") == "" && !slices.IsSorted([]byte(axes)) {
		l.notef("the lengths of %s belong to %s, in that order, which is that of the columns of %s", s.name, human.List(points.Taken), path)
	}
	return points.Rows, nil
}

// positive returns a field's sd or length as a function of the parameters, and sees that it is possible.
func (b *priorBuilder) positive(s *symbol, what string, arg *expr.Node, v expr.Value) (func(x []float64) float64, error) {
	f := b.function(v)
	if value, known := b.graph.Known(v); known && !(value > 0 && finite(value)) {
		return nil, arg.Errorf("the %s %s must be positive and finite", what, arg.Quoted())
	} else if !known {
		uses, _ := b.graph.Inputs(v)
		b.dependents = append(b.dependents, dependent{s, len(b.result.priors), uses, func(x []float64) error { return checkPositive(what, f(x)) }})
	}
	return f, nil
}

func (b *priorBuilder) axes(s *symbol, coordinates int) (axes dist.Axes, err error) {
	args, file := s.tree.Args, input.Quote(s.tree.Args[4].Word)
	lengths, err := b.graph.Lower(args[2], b.parameterScope("a field's length"))
	switch count := len(lengths.Values); {
	case err != nil:
		return axes, err
	case count != 1 && count != coordinates:
		return axes, args[2].Errorf("%s gives %d lengths, but the points of %s have %s; give one length, or one for each",
			args[2].Quoted(), count, file, human.Count(coordinates, "coordinate"))
	case len(args) == 6 && count == 1:
		return axes, args[5].Errorf("the angle %s turns nothing, since there is only one length; give one for each axis, like [0.8, 0.1]", args[5].Quoted())
	}
	for _, v := range lengths.Values {
		length, err := b.positive(s, "length", args[2], v)
		if err != nil {
			return axes, err
		}
		axes.Lengths = append(axes.Lengths, length)
	}
	varies := func(v expr.Value) bool {
		_, known := b.graph.Known(v)
		return !known
	}
	if len(args) == 6 {
		angle, err := b.graph.LowerScalar(args[5], b.parameterScope("a field's angle"))
		if err != nil {
			return axes, err
		}
		axes.Degrees, axes.IsTurning = b.function(angle), varies(angle)
	}
	if axes.IsTurning || slices.ContainsFunc(lengths.Values, varies) {
		axes.Typical, err = b.medians()
	}
	return axes, err
}

// medians returns the parameters so far, each at its median given those before.
func (b *priorBuilder) medians() ([]float64, error) {
	earlier, err := dist.NewPrior(b.parts...)
	if err != nil {
		return nil, err
	}
	x := make([]float64, len(b.result.priors))
	earlier.FromNormal(x, make([]float64, len(x)))
	return x, nil
}

func checkPositive(what string, value float64) error {
	if value > 0 && finite(value) {
		return nil
	}
	return fmt.Errorf("the %s must be positive and finite, but is %g", what, value)
}

// Field is a vector parameter whose elements lie at points.
type Field struct {
	Name string
	// Offset is its first element's place among the parameters.
	Offset int
	Points [][]float64
	// Coordinates names their columns, unless the prior is a stored one.
	Coordinates []string
}

// Fields returns the matern parameters.
func (p *Parameters) Fields() (fields []Field) {
	offset := 0
	for _, declared := range p.layout {
		if points := p.record.Points[declared.Name]; points != nil {
			fields = append(fields, Field{declared.Name, offset, points, p.coordinates[declared.Name]})
		}
		offset += max(declared.Len, 1)
	}
	return fields
}
