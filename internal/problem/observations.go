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

// observations is the likelihood of a table: independent cells, each with its
// column's distribution.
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
	// squares is set where the log-likelihood is a sum of squares.
	squares *squares
}

// A rowInput feeds an inner input from a column of the data, or else from the
// predictions.
type rowInput struct {
	column *column
	// The prediction of a row is at offset + places[row]; a negative place is none.
	offset int
	places []int
}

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
		case in.places[row] >= 0:
			m.Inner[i] = in.block(predictions)[in.places[row]]
		default:
			m.Inner[i] = math.NaN()
		}
	}
	m.Run()
}

func (o *observation) arguments(m *expr.Machine, row int, predictions []float64) (args arguments) {
	o.run(m, row, predictions)
	m.Outputs(args[:len(o.law.args)])
	return args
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
		if o.squares != nil {
			sum += o.squares.logLikelihood(o, m, predictions)
		} else {
			for _, row := range o.observed {
				args := o.arguments(m, row, predictions)
				sum += o.law.with(&args).LogProb(o.column.values[row])
			}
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
			own := args[:len(o.law.args)]
			if o.law.truncated {
				own = own[:len(own)-2]
			}
			overflowed := slices.ContainsFunc(own, func(a float64) bool { return math.IsInf(a, 0) }) && !slices.ContainsFunc(own, math.IsNaN)
			switch logProb := d.LogProb(o.column.values[row]); {
			case d.Err() != nil && !overflowed:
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
			if in.column != nil {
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

func (all *observations) replicate(dst, x, predictions []float64, rng *rand.Rand) {
	for i := range dst {
		dst[i] = math.NaN()
	}
	if !all.fits(predictions) {
		return
	}
	rows := all.data.Len()
	for k, o := range all.columns {
		m := o.program.Machine()
		m.Bind(x)
		for row := range rows {
			if args := o.arguments(m, row, predictions); all.rows == 0 || !slices.Contains(m.Inner, noPrediction) {
				dst[k*rows+row] = o.law.with(&args).Rand(rng)
			}
		}
		m.Release()
	}
}

// squares is the short cut for normal and lognormal data with one sd for all rows.
type squares struct {
	// targets holds the observed values, or their logarithms.
	targets []float64
	// logNorm is the part of the log-likelihood that depends on the data alone.
	logNorm float64
	// direct says that the mean is the first input, a prediction, as it stands.
	direct bool
}

func newSquares(o *observation, direct bool) *squares {
	s := &squares{direct: direct, logNorm: -0.5 * math.Log(2*math.Pi) * float64(len(o.observed))}
	for _, row := range o.observed {
		target := o.column.values[row]
		if o.law.name == "lognormal" {
			target = math.Log(target)
			s.logNorm -= target
		}
		s.targets = append(s.targets, target)
	}
	return s
}

func (s *squares) logLikelihood(o *observation, m *expr.Machine, predictions []float64) float64 {
	sd, sum := m.Output(1), 0.0
	precision := 1 / sd
	if s.direct {
		block, places := o.inputs[0].block(predictions), o.inputs[0].places
		for i, row := range o.observed {
			residual := (s.targets[i] - block[places[row]]) * precision
			sum += residual * residual
		}
	} else {
		for i, row := range o.observed {
			o.run(m, row, predictions)
			residual := (s.targets[i] - m.Output(0)) * precision
			sum += residual * residual
		}
	}
	return s.logNorm - float64(len(s.targets))*math.Log(sd) - sum/2
}
