package sos

import (
	"math"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/normal"
	"github.com/knothe-maps/knothe/pkg/internal/optimise/root"
)

type hermite struct{}

func (hermite) polynomials() *polynomials { return hermitePolynomials }

func (hermite) argument(x float64) float64 { return x }

func (hermite) logReference(x float64) float64 { return normal.LogProb(x) }

func (hermite) inverse(c []float64, x float64) step {
	density, integral := hermitePolynomials.series(c, x)
	s := math.Copysign(1, x)
	logReferenceTail := normal.LogCDF(-s * x)
	mean := resolved(1 + s*integral*math.Exp(normal.LogProb(x)-logReferenceTail))
	xi := -s * normal.QuantileLog(min(logReferenceTail+math.Log(mean), -roundingError))
	return step{xi, math.Log(density) + (xi-x)*(xi+x)/2, x}
}

// forward takes Newton steps on inverse, which is nearly linear in both tails.
func (h hermite) forward(c []float64, xi float64) step {
	// The density's tail at x is no heavier than the normal's at |x| - reach.
	reach := math.Abs(xi) + 2*float64(len(c))
	var at step
	x := root.Increasing(func(x float64) (float64, float64) {
		at = h.inverse(c, x)
		return at.to - xi, math.Exp(at.logSlope)
	}, -reach, reach, xi, 1)
	return step{x, -at.logSlope, x}
}
