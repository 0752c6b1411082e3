package problem

import (
	"iter"
	"math"
	"math/rand/v2"

	"github.com/knothe-maps/knothe/internal/expr"
)

// Forecast is what some draws say of one cell of an observed column. A value is NaN where there is none.
type Forecast struct {
	// Column is the observation's own name, if instruction files read it. Row counts from 0.
	Column   string
	Row      int
	Observed float64
	// Expected and New have the observation's mean, and a new measurement, at each draw. The next cell overwrites them.
	Expected, New []float64
}

// Forecasts goes through the observed columns, for draws whose evaluations gave those predictions.
func (p *Problem) Forecasts(draws, predictions [][]float64, rng *rand.Rand) iter.Seq[Forecast] {
	return func(yield func(Forecast) bool) {
		if p.observations == nil {
			return
		}
		f, machines := Forecast{Expected: make([]float64, len(draws)), New: make([]float64, len(draws))}, make([]*expr.Machine, len(draws))
		for _, o := range p.observations.columns {
			for i, x := range draws {
				machines[i] = o.program.Machine()
				machines[i].Bind(x)
			}
			for f.Row, f.Observed = range o.column.values {
				if f.Column = o.key; p.RowNames != nil {
					f.Column = p.RowNames[f.Row]
				}
				for i, m := range machines {
					f.Expected[i], f.New[i] = math.NaN(), math.NaN()
					if args, ok := p.observations.argumentsIfPredicted(o, m, f.Row, predictions[i]); ok {
						f.Expected[i], f.New[i] = o.law.expected(&args), o.law.with(&args).Rand(rng)
					}
				}
				if !yield(f) {
					return
				}
			}
		}
	}
}
