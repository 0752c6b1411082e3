package sos

import (
	"math"

	"github.com/knothe-maps/knothe/pkg/internal/optimise/root"
)

// legendre is the Legendre polynomials of a reference's CDF.
type legendre struct{ reference reference }

func (legendre) polynomials() *polynomials { return legendrePolynomials }

func (l legendre) logReference(x float64) float64 { return l.reference.logProb(x) }

func (l legendre) argument(x float64) float64 { return legendreArgument(l.reference.tail(x)) }

func legendreArgument(mass float64, s side) float64 { return s * (1 - 2*mass) }

// legendreTail returns the series' value at the point with reference mass u
// beyond it, and the series' mean over that tail. The density's own tail has
// mass u·mean, which keeps its relative accuracy however small u is.
func legendreTail(c []float64, u float64, s side) (density, mean float64) {
	density, integral := legendrePolynomials.series(c, legendreArgument(u, s))
	return density, resolved(1 + s*(1-u)*integral)
}

func (l legendre) inverse(c []float64, x float64) step {
	u, s := l.reference.tail(x)
	t := legendreArgument(u, s)
	density, mean := legendreTail(c, u, s)
	if u < deepTail {
		xi, logSlope := l.reference.scaleTail(x, density)
		return step{xi, logSlope, t}
	}
	xi := l.quantile(u*mean, s)
	return step{xi, math.Log(density) + l.reference.logProb(x) - l.reference.logProb(xi), t}
}

func (l legendre) forward(c []float64, xi float64) step {
	mass, s := l.reference.tail(xi)
	if mass < deepTail {
		density, _ := legendreTail(c, 0, s)
		x, logSlope := l.reference.scaleTail(xi, 1/density)
		return step{x, logSlope, s}
	}
	u, density := legendreRoot(c, mass, s)
	x := l.quantile(u, s)
	return step{x, l.reference.logProb(xi) - l.reference.logProb(x) - math.Log(density), legendreArgument(u, s)}
}

// quantile is the reference's, for a mass that may exceed a half.
func (l legendre) quantile(mass float64, s side) float64 {
	if mass > 0.5 {
		return l.reference.quantile(resolved(1-mass), -s)
	}
	return l.reference.quantile(mass, s)
}

// legendreRoot solves u·mean(u) = mass, and returns u with the series' value there.
func legendreRoot(c []float64, mass float64, s side) (u, density float64) {
	u = root.Increasing(func(u float64) (float64, float64) {
		var mean float64
		density, mean = legendreTail(c, u, s)
		return u*mean - mass, density
	}, 0, 1, mass, 0)
	return u, density
}
