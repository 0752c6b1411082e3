package problem

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/knothe-maps/knothe/internal/expr"
)

// ModelValues returns, for each cell in the order of ReplicateNames, what the model gives at a point whose evaluation gave those predictions,
// and the observation's expected value. The first is a simulator's prediction, and for the other models the same as the second. Both are NaN where there is none.
func (p *Problem) ModelValues(x, predictions []float64) (own, expected []float64) {
	all := p.observations
	own = slices.Repeat([]float64{math.NaN()}, p.Replicated())
	rest := own
	return own, p.byCell(x, predictions, func(o *observation, m *expr.Machine, values []float64) {
		simulated := slices.IndexFunc(o.inputs, func(in rowInput) bool { return all.rows > 0 && in.isPredicted() })
		for row := range values {
			if args, ok := all.argumentsIfPredicted(o, m, row, predictions); ok {
				values[row] = o.law.expected(&args)
				if rest[row] = values[row]; simulated >= 0 {
					rest[row] = m.Inner[simulated]
				}
			}
		}
		rest = rest[len(values):]
	})
}

// PointwiseLogLikelihood returns a function that gives, in the order of ReplicateNames, the log-density of each observation given
// the point and all the other observations. It is NaN where nothing was observed. The function serves one goroutine.
func (p *Problem) PointwiseLogLikelihood() func(x, predictions []float64) []float64 {
	conditionals := map[*observation]conditional{}
	return func(x, predictions []float64) []float64 {
		return p.byCell(x, predictions, func(o *observation, m *expr.Machine, values []float64) {
			if conditionals[o] == nil {
				conditionals[o] = o.conditional()
			}
			conditionals[o](values, m, predictions)
		})
	}
}

// A conditional sets the log-density of each observed row of a column given its other rows.
type conditional func(values []float64, m *expr.Machine, predictions []float64)

func (o *observation) conditional() conditional {
	switch errors := o.errors.(type) {
	case autoregression:
		return o.serialConditionals
	case *givenCovariance:
		return errors.conditional()
	case *weightedErrors:
		return errors.conditional()
	}
	return func(values []float64, m *expr.Machine, predictions []float64) {
		for _, row := range o.observed {
			args := o.arguments(m, row, predictions)
			values[row] = o.logProb(o.law.with(&args), row)
		}
	}
}

// byCell lets fill set the values of each observed column, with a machine that is bound to x.
func (p *Problem) byCell(x, predictions []float64, fill func(o *observation, m *expr.Machine, values []float64)) []float64 {
	all, values := p.observations, slices.Repeat([]float64{math.NaN()}, p.Replicated())
	if all == nil || !all.fits(predictions) {
		return values
	}
	for k, o := range all.columns {
		m := o.program.Machine()
		m.Bind(x)
		fill(o, m, values[k*all.data.Len():][:all.data.Len()])
		m.Release()
	}
	return values
}

// logConditional is the log-density of a normal error given the others. For errors r of precision Q, it takes (Qr)ᵢ and Qᵢᵢ.
func logConditional(slope, precision float64) float64 {
	return (math.Log(precision/(2*math.Pi)) - slope*slope/precision) / 2
}

// serialConditionals serves errors that depend on the one before them alone. With u for a standardised
// error and e for an innovation, uⱼ = kept·uᵢ + fresh·eⱼ, where kept² + fresh² = 1.
func (o *observation) serialConditionals(values []float64, m *expr.Machine, predictions []float64) {
	var last struct {
		row                            int
		standardised, sd, slope, curve float64
	}
	o.errors.whiten(m, predictions, func(row int, innovation, logSD float64) {
		args := o.arguments(m, row, predictions)
		standardised, fresh := (o.column.values[row]-args[0])/args[1], min(math.Exp(logSD)/args[1], 1)
		if kept := math.Copysign(math.Sqrt(1-fresh*fresh), (standardised-fresh*innovation)*last.standardised); last.sd > 0 {
			values[last.row] = logConditional(last.slope-kept*innovation/fresh, last.curve+kept*kept/(fresh*fresh)) - math.Log(last.sd)
		}
		last.row, last.standardised, last.sd, last.slope, last.curve = row, standardised, args[1], innovation/fresh, 1/(fresh*fresh)
		values[row] = logConditional(last.slope, last.curve) - math.Log(last.sd)
	})
}

func (c *givenCovariance) conditional() conditional {
	n := len(c.observed)
	if n == 0 {
		return func([]float64, *expr.Machine, []float64) {}
	}
	var inverse mat.TriDense
	_ = inverse.InverseTri(c.factor.SliceTri(0, n)) // It only warns of a poor condition.
	return c.jointConditional(mat.DenseCopyOf(inverse.T()), false)
}

// conditional takes each row given the earlier ones alone if the correlated rows are so many that their whole matrix would not fit in memory.
func (w *weightedErrors) conditional() conditional {
	const mostRows = 3000
	n := len(w.observed)
	inTurn := func(values []float64, m *expr.Machine, predictions []float64) {
		w.whiten(m, predictions, func(row int, innovation, logSD float64) { values[row] = logConditional(innovation, 1) - logSD })
	}
	if w.joint == nil || n > mostRows {
		return inTurn
	}
	columns := mat.NewDense(n, n, nil)
	for i := range n {
		unit := make([]float64, n)
		unit[i] = 1
		w.joint.ToNormal(columns.RawRowView(i), unit)
	}
	return w.jointConditional(columns, true)
}

// jointConditional takes the transpose of the matrix W that whitens the observed rows' errors, which may first be standardised. Their precision is WᵀW.
func (o *observation) jointConditional(columns *mat.Dense, isStandardised bool) conditional {
	precisions := make([]float64, len(o.observed))
	for i := range precisions {
		precisions[i] = floats.Dot(columns.RawRowView(i), columns.RawRowView(i))
	}
	return func(values []float64, m *expr.Machine, predictions []float64) {
		var innovations []float64
		o.errors.whiten(m, predictions, func(_ int, innovation, _ float64) { innovations = append(innovations, innovation) })
		for i, row := range o.observed {
			if values[row] = logConditional(floats.Dot(columns.RawRowView(i), innovations), precisions[i]); isStandardised {
				values[row] -= math.Log(o.arguments(m, row, predictions)[1])
			}
		}
	}
}
