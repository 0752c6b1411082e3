package problem

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/internal/input"
)

// noPrediction stands in for the NaN that a simulator may give where nothing was
// observed. It is finite, so that a surrogate can learn it.
const noPrediction = math.SmallestNonzeroFloat64

// observations is the likelihood of a table: independent columns, each with its distribution.
type observations struct {
	data    *dataset
	columns []*observation
	// size is the number of predictions. A simulator may also give one list for
	// all columns, of the length rows.
	size, rows int
}

// An observation is one observed column. Its program's outputs are its law's
// arguments.
type observation struct {
	formula
	law     *law
	column  *column
	program *expr.Program
	inputs  []rowInput
	// observed lists the rows with a value.
	observed []int
	// shortcut is nil unless the law has a faster sum than row by row.
	shortcut shortcut
	// errors is nil unless those of the rows are correlated. The law is then a row's own.
	errors     correlation
	covariance [][]float64
}

// A rowInput feeds an inner input from a column of the data, from a vector of
// parameters, or else from the predictions.
type rowInput struct {
	column *column
	// The prediction of a row is at offset + places[row]; a negative place is none.
	offset int
	places []int
	// isElement says that the places are among the program's own outputs.
	isElement bool
}

func (in *rowInput) isPredicted() bool { return in.column == nil && !in.isElement }

// block returns the predictions from the offset on, or all of a single list.
func (in *rowInput) block(predictions []float64) []float64 {
	if in.offset >= len(predictions) {
		return predictions
	}
	return predictions[in.offset:]
}

// run computes the law's arguments in a row.
func (o *observation) run(m *expr.Machine, row int, predictions []float64) {
	for i := range o.inputs {
		switch in := &o.inputs[i]; {
		case in.column != nil:
			m.Inner[i] = in.column.values[row]
		case in.places[row] < 0:
			m.Inner[i] = math.NaN()
		case in.isElement:
			m.Inner[i] = m.Output(in.offset + in.places[row])
		default:
			m.Inner[i] = in.block(predictions)[in.places[row]]
		}
	}
	m.Run()
}

func (o *observation) arguments(m *expr.Machine, row int, predictions []float64) (args arguments) {
	o.run(m, row, predictions)
	m.Outputs(args[:len(o.law.args)])
	return args
}

func (o *observation) rowByRow(m *expr.Machine, predictions []float64) float64 {
	sum := 0.0
	for _, row := range o.observed {
		args := o.arguments(m, row, predictions)
		sum += o.logProb(o.law.with(&args), row)
	}
	return sum
}

func (all *observations) fits(predictions []float64) bool {
	return len(predictions) == all.size || (all.rows > 0 && len(predictions) == all.rows)
}

func (all *observations) score(x, predictions []float64) float64 {
	if !all.fits(predictions) {
		return math.NaN()
	}
	sum := 0.0
	for _, o := range all.columns {
		m := o.program.Machine()
		m.Bind(x)
		if o.shortcut != nil {
			sum += o.shortcut.logLikelihood(m, predictions)
		} else {
			sum += o.rowByRow(m, predictions)
		}
		m.Release()
	}
	return sum
}

// explain returns nothing if the only trouble is an argument that has overflowed,
// or the logarithm of 0: in that limit the data are impossible.
func (all *observations) explain(x, predictions []float64) string {
	if !all.fits(predictions) {
		return fmt.Sprintf("the model gave %d predictions, but the observations need %d", len(predictions), all.size)
	}
	for _, o := range all.columns {
		m := o.program.Machine()
		m.Bind(x)
		for _, row := range o.observed {
			args := o.arguments(m, row, predictions)
			d := o.law.with(&args)
			switch logProb := o.logProb(d, row); {
			case o.has(ar1Name) && !(math.Abs(args[2]) < 1):
				return fmt.Sprintf("observation %s: ar1's rho must lie between -1 and 1, but is %g", input.Quote(o.key), args[2])
			case d.Err() != nil && !o.law.hasOverflowed(args[:]):
				return fmt.Sprintf("observation %s in data row %d: %v", input.Quote(o.key), row+1, d.Err())
			case d.Err() == nil && !(logProb < math.Inf(1)):
				return fmt.Sprintf("observation %s in data row %d has the log density %g", input.Quote(o.key), row+1, logProb)
			}
		}
	}
	return ""
}

// excuse puts noPrediction in place of each value that is not finite and that no
// observation needs.
func (all *observations) excuse(predictions []float64) {
	needed := make([]bool, len(predictions))
	for _, o := range all.columns {
		for _, in := range o.inputs {
			if !in.isPredicted() {
				continue
			}
			offset := len(predictions) - len(in.block(predictions))
			for _, row := range o.observed {
				needed[offset+in.places[row]] = true
			}
		}
	}
	for i, value := range predictions {
		if !needed[i] && !finite(value) {
			predictions[i] = noPrediction
		}
	}
}

func (all *observations) argumentsIfPredicted(o *observation, m *expr.Machine, row int, predictions []float64) (args arguments, ok bool) {
	if !all.fits(predictions) {
		return args, false
	}
	args = o.arguments(m, row, predictions)
	return args, all.rows == 0 || !slices.Contains(m.Inner, noPrediction)
}

func (all *observations) replicate(dst, x, predictions []float64, rng *rand.Rand) {
	for i := range dst {
		dst[i] = math.NaN()
	}
	rows := all.data.Len()
	for k, o := range all.columns {
		m := o.program.Machine()
		m.Bind(x)
		var scores []float64
		if o.errors != nil && all.fits(predictions) {
			scores = o.errors.draw(m, predictions, rng)
		}
		for row := range rows {
			if args, ok := all.argumentsIfPredicted(o, m, row, predictions); ok && scores != nil {
				dst[k*rows+row] = o.law.with(&args).FromNormal(scores[row])
			} else if ok {
				dst[k*rows+row] = o.law.with(&args).Rand(rng)
			}
		}
		m.Release()
	}
}
