package problem

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/knothe-maps/knothe/internal/expr"
)

// ModelValues returns what the model gives for each cell, in the order of ReplicateNames, at a point whose evaluation gave
// those predictions. That is a simulator's prediction, and for the other models the observation's expected value. It is NaN where there is none.
func (p *Problem) ModelValues(x, predictions []float64) []float64 {
	all := p.observations
	return p.byCell(x, predictions, func(o *observation, m *expr.Machine, values []float64) {
		simulated := slices.IndexFunc(o.inputs, func(in rowInput) bool { return all.rows > 0 && in.isPredicted() })
		for row := range values {
			switch args, ok := all.argumentsIfPredicted(o, m, row, predictions); {
			case ok && simulated >= 0:
				values[row] = m.Inner[simulated]
			case ok:
				values[row] = o.law.expected(&args)
			}
		}
	})
}

// PointwiseLogLikelihood returns a function that gives, in the order of ReplicateNames, the log-density of each observation given
// the point and all the other observations. It is NaN where nothing was observed. The function serves one goroutine.
func (p *Problem) PointwiseLogLikelihood() func(x, predictions []float64) []float64 {
	precisions := map[*observation][]float64{}
	return func(x, predictions []float64) []float64 {
		return p.byCell(x, predictions, func(o *observation, m *expr.Machine, values []float64) {
			switch errors := o.errors.(type) {
			case nil:
				for _, row := range o.observed {
					args := o.arguments(m, row, predictions)
					values[row] = o.logProb(o.law.with(&args), row)
				}
			case *givenCovariance:
				if precisions[o] == nil {
					precisions[o] = errors.precisions()
				}
				errors.conditionals(values, m, predictions, precisions[o])
			default:
				o.serialConditionals(values, m, predictions)
			}
		})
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

// precisions returns the diagonal of the inverse of the observed rows' covariance.
func (c *givenCovariance) precisions() []float64 {
	n := len(c.observed)
	diagonal := make([]float64, n)
	if n == 0 {
		return diagonal
	}
	var inverse mat.TriDense
	_ = inverse.InverseTri(c.factor.SliceTri(0, n)) // It only warns of a poor condition.
	for i := range n {
		for j := range i + 1 {
			diagonal[j] += inverse.At(i, j) * inverse.At(i, j)
		}
	}
	return diagonal
}

func (c *givenCovariance) conditionals(values []float64, m *expr.Machine, predictions, precisions []float64) {
	var slopes []float64
	c.whiten(m, predictions, func(_ int, innovation, _ float64) { slopes = append(slopes, innovation) })
	for i, row := range slices.Backward(c.observed) {
		factor := c.row(i)
		slopes[i] /= factor[i]
		floats.AddScaled(slopes[:i], -slopes[i], factor[:i])
		values[row] = logConditional(slopes[i], precisions[i])
	}
}
