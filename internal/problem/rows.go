package problem

import (
	"math"
	"slices"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/internal/input"
)

// rowValues returns the values in each row of a column, of one of the ODE's inputs, or of a comparison with a text. It is nil for all else.
func (l *loader) rowValues(f field, n *expr.Node) (*column, error) {
	name, word, isTest := n.TextTest()
	switch {
	case l.data == nil:
	case isTest:
		return l.textTest(f, name.Word, word, n.Word == "==")
	case n.Kind == expr.Name && l.names.isA(n.Word, forcingRole):
		c := &column{index: l.data.time.index, name: l.data.time.name}
		for row, t := range l.data.time.values {
			c.values = append(c.values, l.ode.groups[l.data.group(row)].forcings[l.names.symbols[n.Word].index].at(t))
		}
		return c, nil
	case n.Kind == expr.Name:
		return l.data.lookup(f, n.Word)
	}
	return nil, nil
}

func (l *loader) textTest(f field, name, word string, wantsEqual bool) (*column, error) {
	d := l.data
	index, err := d.Column(name)
	if err != nil {
		return nil, f.errorf("%w", err)
	}
	cells := d.texts(index)
	if !slices.Contains(cells, word) {
		l.notef("no cell in column %s of %s is %s%s", input.Quote(name), d.Path(), input.Quote(word), expr.Suggest(word, cells[:min(len(cells), 1000)]))
	}
	c := &column{index: index, name: d.Names()[index], values: make([]float64, len(cells))}
	for row, cell := range cells {
		if cell == "" && word != "" {
			c.values[row] = math.NaN()
		} else if (cell == word) == wantsEqual {
			c.values[row] = 1
		}
	}
	d.tests = append(d.tests, c)
	return c, nil
}

// usesRows reports whether an expression names something that the file does not declare, as a column is.
func (l *loader) usesRows(tree *expr.Node) bool {
	return l.data != nil && slices.ContainsFunc(formula{tree: tree}.mentions(), func(name string) bool {
		_, isBuiltIn := expr.Constants[name]
		return l.names.symbols[name] == nil && !isBuiltIn
	})
}

// inRows evaluates an expression of columns and constants.
func (l *loader) inRows(f field, tree *expr.Node, place string) ([]float64, error) {
	var columns []*column
	graph, within := &l.names.graph, l.names.constantScope(place)
	within.allowed, within.localNames = "columns, "+within.allowed, l.data.columnNames()
	within.local = func(n *expr.Node) (expr.Term, error) {
		c, err := l.rowValues(f, n)
		if c == nil {
			return expr.Term{}, err
		}
		columns = append(columns, c)
		return expr.Scalar(graph.Inner(len(columns) - 1)), nil
	}
	within.special = within.local
	v, err := graph.LowerScalar(tree, within)
	if err != nil {
		return nil, err
	}
	m, values := graph.Compile(len(columns), v).Machine(), make([]float64, l.data.Len())
	for row := range values {
		for i, c := range columns {
			m.Inner[i] = c.values[row]
		}
		m.Run()
		values[row] = m.Output(0)
	}
	return values, nil
}

// shiftedTimes returns each row's time in a call such as C(t - 7).
func (l *loader) shiftedTimes(f field, call *expr.Node) ([]float64, error) {
	if len(call.Args) != 1 {
		return nil, call.Errorf("%s needs one argument, the time", call.Quoted())
	}
	times, err := l.inRows(f, call.Args[0], "a time")
	for row, t := range times {
		// 0.3 - 0.1 - 0.2 is the start.
		if own := l.data.time.values[row]; finite(own) && math.Abs(t-l.ode.start) < 1e-12*math.Abs(own) {
			times[row] = l.ode.start
		}
	}
	return times, err
}

func (l *loader) tooEarly(call *expr.Node, row int, time float64) error {
	return call.Errorf(`at line %d of %s, %s asks for the time %g, but the ODE starts at %g; set "start" under "ode"`,
		l.data.Line(row), l.data.Path(), call.Quoted(), time, l.ode.start)
}
