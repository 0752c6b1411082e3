package sos

import (
	"math"

	"github.com/knothe-maps/knothe/pkg/internal/normal"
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
	low, high, x := -reach, reach, xi
	var at step
	for range maxRootSteps {
		at = h.inverse(c, x)
		if at.to > xi {
			high = x
		} else {
			low = x
		}
		next := x - (at.to-xi)*math.Exp(-at.logSlope)
		if !(min(math.Abs(next-x), high-low) > rootTolerance*(1+math.Abs(x))) {
			break
		}
		if next <= low || next >= high {
			next = (low + high) / 2
		}
		x = next
	}
	return step{x, -at.logSlope, x}
}
