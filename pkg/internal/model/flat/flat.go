// Package flat gives coordinates in which a uniform or log-uniform prior is flat.
// Data often fix a product or a ratio of parameters. Such a ridge is straight
// there, but bent in the prior's normal coordinates.
package flat

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
)

// Bound is the end of a flat coordinate's range. It gives the prior unit variance.
const Bound = 1.7320508075688772

// Axes says which coordinates are flat. The others stay normal, as all do if it is empty.
type Axes []bool

// Of finds the parameters that are uniform, or whose logarithms are. It is given the prior's transform.
func Of(dim int, fromNormal func(x, z []float64)) Axes {
	shares := []float64{0.02, 0.26, 0.5, 0.74, 0.98}
	quantiles := list.Map(shares, func(share float64) []float64 {
		x := make([]float64, dim)
		fromNormal(x, slices.Repeat([]float64{distuv.UnitNormal.Quantile(share)}, dim))
		return x
	})
	axes := make(Axes, dim)
	for k := range axes {
		values := list.Map(quantiles, func(x []float64) float64 { return x[k] })
		axes[k] = isEvenlySpaced(values) || isEvenlySpaced(list.Map(values, math.Log))
	}
	return axes
}

func isEvenlySpaced(values []float64) bool {
	first, last := values[0], values[len(values)-1]
	return last > first && floats.Distance(values, floats.Span(make([]float64, len(values)), first, last), 2) < 1e-6*(last-first)
}

// Has says that a coordinate is flat.
func (a Axes) Has(k int) bool { return k < len(a) && a[k] }

// Count is the number of flat coordinates.
func (a Axes) Count() int { return list.Count(a, func(isFlat bool) bool { return isFlat }) }

// FromNormal returns a point's flat coordinates.
func (a Axes) FromNormal(z []float64) []float64 {
	v := slices.Clone(z)
	for k, isFlat := range a {
		if isFlat {
			v[k] = Bound * math.Erf(z[k]/math.Sqrt2)
		}
	}
	return v
}

// ToNormal is the inverse of FromNormal. It takes a point beyond a bound for one just within.
func (a Axes) ToNormal(v []float64) []float64 {
	const nearlyOne = 1 - 1e-15
	z := slices.Clone(v)
	for k, isFlat := range a {
		if isFlat {
			z[k] = math.Sqrt2 * math.Erfinv(max(-nearlyOne, min(nearlyOne, v[k]/Bound)))
		}
	}
	return z
}

// Holds says that a point lies within the prior's bounds.
func (a Axes) Holds(v []float64) bool {
	for k, value := range v {
		if math.IsNaN(value*0) || a.Has(k) && math.Abs(value) >= Bound {
			return false
		}
	}
	return true
}

// LogJacobian turns a log-density of the flat coordinates into one of z, when added.
func (a Axes) LogJacobian(z []float64) (sum float64) {
	for k, isFlat := range a {
		if isFlat {
			sum += math.Log(2*Bound/math.Sqrt(2*math.Pi)) - z[k]*z[k]/2
		}
	}
	return sum
}
