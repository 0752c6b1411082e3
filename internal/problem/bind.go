package problem

import (
	"cmp"
	"math"
	"slices"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/internal/input"
)

// A binder ties the observations to the data and to the model's predictions.
type binder struct {
	*loader
	result *observations
	// probes are an ODE's predictions, and places their indices.
	probes []probe
	places map[probe]int
	// predicted lists the columns that have a block of a simulator's predictions.
	predicted []string
}

func (l *loader) bindObservations(formulas []formula) (*binder, error) {
	if l.data == nil {
		return nil, l.keys["observations"].errorf(`"observations" needs a table: add a line like "data: data.csv"`)
	}
	b := &binder{loader: l, result: &observations{data: l.data}, places: map[probe]int{}}
	for _, f := range formulas {
		if err := b.add(f); err != nil {
			return nil, f.locate(err)
		}
	}
	b.result.size = b.size()
	if len(b.predicted) > 0 {
		b.result.rows = l.data.Len()
	}
	if !slices.ContainsFunc(b.result.columns, func(o *observation) bool { return len(o.observed) > 0 }) {
		l.notef("the observed columns of %s are empty, so the posterior is the prior", l.data.Path())
	}
	return b, nil
}

func (b *binder) size() int { return len(b.probes) + b.data.Len()*len(b.predicted) }

func (b *binder) add(f formula) (err error) {
	o := &observation{formula: f}
	if o.law, err = parseObservedLaw(f); err != nil {
		return err
	}
	if o.column, err = b.data.read(f.field, f.key, b.data.Measurements); err != nil {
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
	if err := b.correlate(o); err != nil {
		return err
	}
	rows := &rowScope{binder: b, observation: o, known: map[string]expr.Value{}}
	args, err := rows.lowerArguments()
	if err != nil {
		return err
	}
	o.program = b.names.graph.Compile(len(o.inputs), slices.Concat(args, rows.elements)...)
	o.shortcut = shortcutFor(o, &b.names.graph, args)
	b.noteShadowedColumns(f)
	b.result.columns = append(b.result.columns, o)
	return b.checkRows(o, args)
}

// stateAt asks the ODE for a state at a time for each row. Stored runs rely on the order of the probes.
func (b *binder) stateAt(s *symbol, times []float64) rowInput {
	wanted := func(row int) probe { return probe{group: b.data.group(row), state: s.index, time: times[row]} }
	var fresh []probe
	for row, t := range times {
		if _, known := b.places[wanted(row)]; t >= b.ode.start && !known {
			fresh = append(fresh, wanted(row))
		}
	}
	slices.SortFunc(fresh, func(p, q probe) int { return cmp.Or(p.group-q.group, cmp.Compare(p.time, q.time)) })
	for _, p := range slices.Compact(fresh) {
		b.places[p], b.probes = len(b.probes), append(b.probes, p)
	}
	in := rowInput{places: slices.Repeat([]int{-1}, len(times))}
	for row := range times {
		if place, known := b.places[wanted(row)]; known {
			in.places[row] = place
		}
	}
	return in
}

// checkRows refuses a row that no parameters could explain. Arguments that depend
// on them are replaced by the family's most lenient.
func (b *binder) checkRows(o *observation, values []expr.Value) error {
	free := make([]bool, len(values))
	for k, v := range values {
		outer, inner := b.names.graph.Inputs(v)
		free[k] = len(outer) > 0 || slices.ContainsFunc(inner, func(i int) bool { return o.inputs[i].column == nil })
	}
	for _, k := range o.law.pointPlaces() {
		if arg := o.law.args[k]; free[k] {
			return arg.Errorf("%s stands for a point mass, so it cannot depend on the parameters or the model; give it a distribution, like normal(%s, sd)", arg.Quoted(), arg.Text)
		}
	}
	m, predictions := o.program.Machine(), make([]float64, b.size())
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
		case o.has(ar1Name) && !(math.Abs(args[2]) < 1):
			return o.tree.Errorf("%s is impossible: rho must lie between -1 and 1", o.tree.Quoted())
		case !o.isPossible(d, row):
			return b.data.cellErrorf(o.column, row, "cannot come from %s, whatever the parameters%s", o.tree.Quoted(), supportHint(o.law))
		}
	}
	return nil
}

func supportHint(l *law) string {
	switch {
	case l.name == "binomial":
		return "; a count is a whole number from 0 to n"
	case l.contains(func(part *law) bool { return part.counts }):
		return "; a count is a whole number, 0 or more"
	}
	return "; correct the cell, leave it empty, or choose another distribution"
}

func (b *binder) checkInputs(o *observation, row int) error {
	for _, in := range o.inputs {
		switch {
		case in.column != nil && math.IsNaN(in.column.values[row]):
			return b.data.cellErrorf(in.column, row, "is missing, but the observation of %s in this row needs it", input.Quote(o.key))
		case in.isPredicted() && b.ode != nil && in.places[row] < 0:
			if err := b.ode.checkTime(b.data, row); err != nil {
				return err
			}
		}
	}
	return nil
}
