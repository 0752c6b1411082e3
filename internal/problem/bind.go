package problem

import (
	"math"
	"slices"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/internal/input"
)

// A binder ties the observations to the data and to the model's predictions.
type binder struct {
	*loader
	result *observations
	// places gives each row its place in a block of predictions, of the length block.
	places []int
	block  int
	// states lists the ODE states that have a block, and predicted the columns that
	// have one of a simulator's.
	states    []*symbol
	predicted []string
}

func (l *loader) bindObservations(formulas []formula) (*binder, error) {
	if l.data == nil {
		return nil, l.keys["observations"].errorf(`"observations" needs a table: add a line like "data: data.csv"`)
	}
	b := &binder{loader: l, result: &observations{data: l.data}, places: make([]int, l.data.Len()), block: l.data.Len()}
	for row := range b.places {
		b.places[row] = row
	}
	if l.ode != nil {
		times := l.ode.distinctTimes(l.data)
		b.block = len(times)
		for row, t := range l.data.time.values {
			var found bool
			if b.places[row], found = slices.BinarySearch(times, t); !found {
				b.places[row] = -1
			}
		}
	}
	for _, f := range formulas {
		if err := b.add(f); err != nil {
			return nil, f.locate(err)
		}
	}
	b.result.size = b.block * (len(b.states) + len(b.predicted))
	if len(b.predicted) > 0 {
		b.result.rows = b.block
	}
	if !slices.ContainsFunc(b.result.columns, func(o *observation) bool { return len(o.observed) > 0 }) {
		l.notef("the observed columns of %s are empty, so the posterior is the prior", l.data.Path())
	}
	return b, nil
}

// probes returns the ODE's predictions in the order of their blocks.
func (b *binder) probes() []probe {
	var probes []probe
	times := b.ode.distinctTimes(b.data)
	for _, s := range b.states {
		for _, t := range times {
			probes = append(probes, probe{state: s.index, time: t})
		}
	}
	return probes
}

func (b *binder) add(f formula) (err error) {
	o := &observation{formula: f}
	if o.law, err = parseLaw(f.tree); err != nil {
		return err
	}
	if o.column, err = b.data.column(f.field, f.key, ""); err != nil {
		return err
	}
	for _, earlier := range b.result.columns {
		if earlier.column == o.column {
			return f.errorf("%s and %s on line %d are the same column", input.Quote(f.key), input.Quote(earlier.key), earlier.line)
		}
	}
	for row, value := range o.column.values {
		if !math.IsNaN(value) {
			o.observed = append(o.observed, row)
		}
	}
	graph, within := &b.names.graph, b.rowScope(o)
	args := make([]expr.Value, len(o.law.args))
	for k, arg := range o.law.args {
		if args[k], err = graph.LowerScalar(arg, within); err != nil {
			return err
		}
	}
	o.program = graph.Compile(len(o.inputs), args...)
	o.shortcut = shortcutFor(o, graph, args)
	b.noteShadowedColumns(f)
	b.result.columns = append(b.result.columns, o)
	return b.checkRows(o, args)
}

// rowScope makes an input of each column, state and prediction that o uses.
func (b *binder) rowScope(o *observation) scope {
	within := b.names.parameterScope("an observation")
	within.allowed, within.localNames = "columns, the model's output, "+within.allowed, b.outputNames()
	inputs := map[string]int{}
	within.local = func(name *expr.Node) (expr.Term, error) {
		if _, known := inputs[name.Word]; !known {
			in, found, err := b.input(o, name.Word)
			if !found {
				return expr.Term{}, err
			}
			inputs[name.Word], o.inputs = len(o.inputs), append(o.inputs, in)
		}
		return expr.Scalar(b.names.graph.Inner(inputs[name.Word])), nil
	}
	return within
}

func (b *binder) input(o *observation, name string) (in rowInput, found bool, err error) {
	if s := b.ode.state(name); s != nil {
		if !slices.Contains(b.states, s) {
			b.states = append(b.states, s)
		}
		return rowInput{offset: slices.Index(b.states, s) * b.block, places: b.places}, true, nil
	}
	if name == predictionName && b.simulator != nil {
		b.predicted = append(b.predicted, o.key)
		return rowInput{offset: (len(b.predicted) - 1) * b.block, places: b.places}, true, nil
	}
	c, err := b.data.lookup(o.field, name)
	return rowInput{column: c}, c != nil, err
}

// checkRows refuses a row that no parameters could explain. Arguments that depend
// on them are replaced by the family's most lenient.
func (b *binder) checkRows(o *observation, values []expr.Value) error {
	free := make([]bool, len(values))
	for k, v := range values {
		outer, inner := b.names.graph.Inputs(v)
		free[k] = len(outer) > 0 || slices.ContainsFunc(inner, func(i int) bool { return o.inputs[i].column == nil })
	}
	m, predictions := o.program.Machine(), make([]float64, b.block)
	m.Bind(make([]float64, len(b.problem.Parameters.priors)))
	for _, row := range o.observed {
		if err := b.checkInputs(o, row); err != nil {
			return err
		}
		args := o.arguments(m, row, predictions)
		for k := range values {
			if free[k] {
				args[k] = o.law.lenient[k]
			}
		}
		switch d := o.law.with(&args); {
		case d.Err() != nil:
			return o.tree.Errorf("%s is impossible at line %d of %s: %v", o.tree.Quoted(), b.data.Line(row), b.data.Path(), d.Err())
		case !finite(d.LogProb(o.column.values[row])):
			return b.data.cellErrorf(o.column, row, "cannot come from %s, whatever the parameters%s", o.tree.Quoted(), supportHint(o.law))
		}
	}
	return nil
}

func supportHint(l *law) string {
	switch {
	case l.name == "binomial":
		return "; a count is a whole number from 0 to n"
	case l.counts:
		return "; a count is a whole number, 0 or more"
	}
	return "; correct the cell, leave it empty, or choose another distribution"
}

func (b *binder) checkInputs(o *observation, row int) error {
	for _, in := range o.inputs {
		switch {
		case in.column != nil && math.IsNaN(in.column.values[row]):
			return b.data.cellErrorf(in.column, row, "is missing, but the observation of %s in this row needs it", input.Quote(o.key))
		case in.column == nil && b.ode != nil:
			if err := b.ode.checkTime(b.data, row); err != nil {
				return err
			}
		}
	}
	return nil
}
