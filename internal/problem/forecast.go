package problem

import (
	"fmt"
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
	// Expected has the observation's mean at each draw. New has a new measurement at each draw, and
	// where the draws are few, further ones in the same order. The next cell overwrites them.
	Expected, New []float64
	// LogDensity has that of the observation at each draw, by itself. IsLimit says that the cell is censored.
	LogDensity []float64
	IsLimit    bool

	isNamed bool
}

// Name is the observation's own, or else like y[6].
func (f Forecast) Name() string {
	if f.isNamed {
		return f.Column
	}
	return fmt.Sprintf("%s[%d]", f.Column, f.Row+1)
}

// Forecasts goes through the observed columns, for draws whose evaluations gave those predictions.
func (p *Problem) Forecasts(draws, predictions [][]float64, rng *rand.Rand) iter.Seq[Forecast] {
	return func(yield func(Forecast) bool) {
		if p.observations == nil {
			return
		}
		const ampleMeasurements, mostNumbers = 4000, 1 << 22
		each := max(1, min(ampleMeasurements, mostNumbers/max(p.Replicated(), 1))/max(len(draws), 1))
		f := Forecast{Expected: make([]float64, len(draws)), New: make([]float64, each*len(draws)), isNamed: p.RowNames != nil}
		f.LogDensity = make([]float64, len(draws))
		machines := make([]*expr.Machine, len(draws))
		for _, o := range p.observations.columns {
			for i, x := range draws {
				machines[i] = o.program.Machine()
				machines[i].Bind(x)
			}
			for f.Row, f.Observed = range o.column.values {
				if f.Column = o.key; p.RowNames != nil {
					f.Column = p.RowNames[f.Row]
				}
				for k := range f.New {
					f.New[k] = math.NaN()
				}
				copy(f.Expected, f.New)
				copy(f.LogDensity, f.New)
				_, side := o.threshold(f.Row)
				f.IsLimit = side != 0
				for i, m := range machines {
					args, ok := p.observations.argumentsIfPredicted(o, m, f.Row, predictions[i])
					if !ok {
						continue
					}
					d := o.law.with(&args)
					if f.Expected[i] = o.law.expected(&args); !math.IsNaN(f.Observed) {
						f.LogDensity[i] = o.logProb(d, f.Row)
					}
					for k := i; k < len(f.New) && d.Err() == nil; k += len(draws) {
						f.New[k] = d.Rand(rng)
					}
				}
				if !yield(f) {
					return
				}
			}
		}
	}
}

// UsedPredictions returns the indices of those among so many predictions that the likelihood reads, or nil for all.
func (p *Problem) UsedPredictions(count int) (used []int) {
	isUsed := make([]bool, count)
	all, predictions := p.observations, make([]float64, count)
	if all == nil || !all.fits(predictions) {
		return nil
	}
	for _, o := range all.columns {
		for _, in := range o.inputs {
			offset := count - len(in.block(predictions))
			for _, row := range o.observed {
				if in.isPredicted() && in.places[row] >= 0 {
					isUsed[offset+in.places[row]] = true
				}
			}
		}
	}
	for i, is := range isUsed {
		if is {
			used = append(used, i)
		}
	}
	return used
}
