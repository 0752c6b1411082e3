package sos

import (
	"math"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/normal"
)

// side is -1 for the lower half of a distribution and +1 for the upper.
type side = float64

// reference is a symmetric distribution. Its probabilities are counted from the
// nearer end, because those near 1 would lose their digits.
type reference interface {
	logProb(x float64) float64
	// tail returns the mass beyond x, at most a half.
	tail(x float64) (float64, side)
	// quantile is the inverse of tail.
	quantile(mass float64, s side) float64
	// scaleTail returns the point with factor times the mass beyond x, and the
	// log of its derivative in x. That mass is below deepTail.
	scaleTail(x, factor float64) (to, logSlope float64)
}

// deepTail is a mass so small that a polynomial is constant across it.
const deepTail = 1e-60

type uniform struct{}

func (uniform) logProb(x float64) float64 {
	if x < 0 || x > 1 {
		return math.Inf(-1)
	}
	return 0
}

func (uniform) tail(x float64) (float64, side) {
	return max(0, min(x, 1-x)), math.Copysign(1, x-0.5)
}

func (uniform) quantile(mass float64, s side) float64 {
	if s > 0 {
		return 1 - mass
	}
	return mass
}

func (u uniform) scaleTail(x, factor float64) (to, logSlope float64) {
	mass, s := u.tail(x)
	return u.quantile(mass*factor, s), math.Log(factor)
}

// logistic has the CDF (1 + tanh x)/2.
type logistic struct{}

func (logistic) logProb(x float64) float64 {
	return math.Ln2 - 2*math.Abs(x) - 2*math.Log1p(math.Exp(-2*math.Abs(x)))
}

func (logistic) tail(x float64) (float64, side) {
	return 1 / (1 + math.Exp(2*math.Abs(x))), math.Copysign(1, x)
}

func (logistic) quantile(mass float64, s side) float64 { return s * math.Log((1-mass)/mass) / 2 }

func (logistic) scaleTail(x, factor float64) (to, logSlope float64) {
	return x - math.Copysign(1, x)*math.Log(factor)/2, 0
}

// algebraic has the CDF (1 + x/√(1+x²))/2.
type algebraic struct{}

func (algebraic) logProb(x float64) float64 { return -math.Ln2 - 3*math.Log(math.Hypot(1, x)) }

func (algebraic) tail(x float64) (float64, side) {
	h := math.Hypot(1, x)
	return 0.5 / (h * (h + math.Abs(x))), math.Copysign(1, x)
}

func (algebraic) quantile(mass float64, s side) float64 {
	return s * (0.5 - mass) / math.Sqrt(mass*(1-mass))
}

func (algebraic) scaleTail(x, factor float64) (to, logSlope float64) {
	return x / math.Sqrt(factor), -math.Log(factor) / 2
}

type gaussian struct{}

func (gaussian) logProb(x float64) float64 { return normal.LogProb(x) }

func (gaussian) tail(x float64) (float64, side) {
	return normal.Survival(math.Abs(x)), math.Copysign(1, x)
}

func (gaussian) quantile(mass float64, s side) float64 { return -s * normal.Quantile(mass) }

func (gaussian) scaleTail(x, factor float64) (to, logSlope float64) {
	if math.Abs(x) > 1e3 {
		// The mass is density/|x| here, and its log too large to hold the factor's digits.
		shift := math.Log(factor) / (x * x)
		return x * math.Sqrt(1-2*shift), shift
	}
	to = math.Copysign(normal.QuantileLog(normal.LogCDF(-math.Abs(x))+math.Log(factor)), x)
	return to, math.Log(factor) + (to-x)*(to+x)/2
}
