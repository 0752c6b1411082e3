package problem

import (
	"math"
	"slices"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/internal/input"
)

// A rowScope makes an input of each column, state, prediction and chosen element that an observation uses.
type rowScope struct {
	binder      *binder
	observation *observation
	// known holds the inputs by their canonical text.
	known map[string]expr.Value
	// elements holds the vectors that rows choose from. They follow the arguments among the program's outputs.
	elements []expr.Value
}

func (r *rowScope) lowerArguments() (args []expr.Value, err error) {
	b, o := r.binder, r.observation
	within := b.names.parameterScope("an observation").inlining(intermediateRole)
	within.allowed, within.localNames = "columns, the model's output, "+within.allowed, b.outputNames()
	within.local, within.special = r.lower, r.lower
	args = make([]expr.Value, len(o.law.args))
	for k, arg := range o.law.args {
		if k == 1 && o.covariance != nil {
			args[k] = r.add(rowInput{column: marginalSDs(o)})
		} else if args[k], err = b.names.graph.LowerScalar(arg, within); err != nil {
			return nil, err
		}
	}
	return args, nil
}

func (r *rowScope) add(in rowInput) expr.Value {
	r.observation.inputs = append(r.observation.inputs, in)
	return r.binder.names.graph.Inner(len(r.observation.inputs) - 1)
}

func (r *rowScope) lower(n *expr.Node) (expr.Term, error) {
	if n.Kind == expr.Call && r.binder.ode.state(n.Word) == nil && !r.binder.isDelayedInRows(r.observation.field, n) {
		return expr.Term{}, nil
	}
	text := n.Canonical()
	if _, isKnown := r.known[text]; !isKnown {
		in, err := r.input(n)
		if err != nil || in.column == nil && in.places == nil {
			return expr.Term{}, err
		}
		r.known[text] = r.add(in)
	}
	return expr.Scalar(r.known[text]), nil
}

// input is empty for a node that is none.
func (r *rowScope) input(n *expr.Node) (in rowInput, err error) {
	b, o := r.binder, r.observation
	switch state := b.ode.state(n.Word); {
	case n.Kind == expr.Index && b.usesRows(n.Args[1]):
		return r.element(n)
	case b.isDelayedInRows(o.field, n):
		return b.delayedInput(o.field, n)
	case n.Kind == expr.Call:
		times, err := b.shiftedTimes(o.field, n)
		if err != nil {
			return in, err
		}
		if at := slices.IndexFunc(o.observed, func(row int) bool { return !(times[row] >= b.ode.start) }); at >= 0 {
			return in, b.tooEarly(n, o.observed[at], times[o.observed[at]])
		}
		return b.stateAt(state, times), nil
	case state != nil:
		return b.stateAt(state, b.data.time.values), nil
	case n.Word == predictionName && b.simulator != nil:
		in.offset, b.predicted = b.size(), append(b.predicted, o.key)
		for row := range b.data.Len() {
			in.places = append(in.places, row)
		}
		return in, nil
	}
	in.column, err = b.rowValues(o.field, n)
	return in, err
}

// element serves k[subject].
func (r *rowScope) element(n *expr.Node) (rowInput, error) {
	b, o := r.binder, r.observation
	in := rowInput{isElement: true, offset: len(o.law.args) + len(r.elements)}
	vector, err := b.names.graph.Lower(n.Args[0], b.names.parameterScope("a vector that a column indexes"))
	if err != nil {
		return in, err
	} else if !vector.Vector {
		return in, n.Errorf("%s is one number, not a vector, in %s", n.Args[0].Quoted(), n.Quoted())
	}
	indices, err := b.inRows(o.field, n.Args[1], "an index")
	for row, i := range indices {
		if math.IsNaN(i) && math.IsNaN(o.column.values[row]) {
			i = 0
		} else if i != math.Floor(i) || i < 1 || i > float64(len(vector.Values)) {
			return in, input.Errorf(b.data.Path(), b.data.Line(row), "the index in %s is %g here, but must be a whole number from 1 to %d", n.Quoted(), i, len(vector.Values))
		}
		in.places = append(in.places, int(i)-1)
	}
	r.elements = append(r.elements, vector.Values...)
	return in, err
}
