package marquardt

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/model/flat"
	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
)

// Objective is the log posterior in flat coordinates, given the predictions.
type Objective struct {
	target.Target
	Axes flat.Axes
	// Pull is the precision of a normal density that stands for a flat prior. Without
	// one, parameters run off to where they no longer matter, and never return.
	Pull float64
}

// margin keeps finite differences within the prior's bounds.
const margin = 2e-3

// farthest bounds a normal coordinate, since absurd points only crash models.
const farthest = 30

func (o Objective) bound(k int) float64 {
	if o.Axes.Has(k) {
		return flat.Bound - margin
	}
	return farthest
}

func (o Objective) clamped(v []float64) []float64 {
	v = slices.Clone(v)
	for k := range v {
		v[k] = max(-o.bound(k), min(o.bound(k), v[k]))
	}
	return v
}

func (o Objective) logLikelihood(v, predictions []float64) float64 {
	z := o.Axes.ToNormal(v)
	x := make([]float64, len(z))
	o.Prior.FromNormal(x, z)
	return o.LogLikelihood(x, predictions)
}

func (o Objective) height(v, predictions []float64) float64 {
	if predictions == nil {
		return math.Inf(-1)
	}
	height := o.logLikelihood(v, predictions)
	for k, value := range v {
		if o.Axes.Has(k) {
			height -= o.Pull * value * value / 2
		} else {
			height -= value * value / 2
		}
	}
	return height
}

// profiled returns v with the given coordinates, which must not change the predictions, at their best.
func (o Objective) profiled(v, predictions []float64, coordinates []int) (best []float64, height float64) {
	const gridSteps, halvings = 4, 8
	best, height = slices.Clone(v), o.height(v, predictions)
	for _, k := range coordinates {
		try := func(value float64) {
			old := best[k]
			best[k] = max(-o.bound(k), min(o.bound(k), value))
			if h := o.height(best, predictions); h > height {
				height = h
			} else {
				best[k] = old
			}
		}
		step := min(o.bound(k), 4) / gridSteps
		for i := -gridSteps; i <= gridSteps; i++ {
			try(float64(i) * step)
		}
		for range halvings {
			step /= 2
			centre := best[k]
			if try(centre + step); best[k] == centre {
				try(centre - step)
			}
		}
	}
	return best, height
}

// surface is the objective with the predictions, or their logarithms, linear about a place.
type surface struct {
	Objective
	place, predictions []float64
	// slopes has a row for each coordinate.
	slopes        kernel.Matrix
	isLogarithmic bool
	// isCentral doubles the work of a Hessian, and makes its axes good for a long step.
	isCentral bool
	buffer    []float64
}

func (s *surface) at(v []float64) float64 {
	s.buffer = append(s.buffer[:0], s.predictions...)
	clear(s.buffer)
	for k, value := range v {
		floats.AddScaled(s.buffer, value-s.place[k], s.slopes.Row(k))
	}
	for i, base := range s.predictions {
		if s.isLogarithmic && base > 0 {
			s.buffer[i] = base * math.Exp(min(s.buffer[i]/base, 200))
		} else {
			s.buffer[i] += base
		}
	}
	return s.height(v, s.buffer)
}
