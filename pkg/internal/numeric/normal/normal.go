// Package normal is the standard normal distribution, with full relative
// accuracy in both tails.
package normal

import (
	"math"

	"gonum.org/v1/gonum/mathext"
)

// LogSqrt2Pi is the log of the density's normalising constant.
const LogSqrt2Pi = 0.918938533204672741780329736406

// Beyond this z, or this log-probability, the tail's mass is about to underflow.
const (
	deepTail    = -37.0
	deepLogMass = -690.0
)

// LogProb returns the log of the density at z.
func LogProb(z float64) float64 { return -0.5*z*z - LogSqrt2Pi }

// CDF returns P(Z ≤ z).
func CDF(z float64) float64 { return 0.5 * math.Erfc(-z/math.Sqrt2) }

// Survival returns P(Z > z), which is exact where 1 - CDF(z) rounds to zero.
func Survival(z float64) float64 { return CDF(-z) }

// LogCDF returns log P(Z ≤ z). Its value at -z is the log of Survival(z).
func LogCDF(z float64) float64 {
	switch {
	case z > 0:
		return math.Log1p(-Survival(z))
	case z < deepTail:
		return LogProb(z) + math.Log(millsRatio(-z))
	default:
		return math.Log(CDF(z))
	}
}

// millsRatio returns Survival(x) over the density at x, for x above 30, by
// Laplace's continued fraction (Abramowitz and Stegun, 26.2.14).
func millsRatio(x float64) float64 {
	denominator := x
	for k := 8.0; k > 0; k-- {
		denominator = x + k/denominator
	}
	return 1 / denominator
}

// Quantile returns the z with CDF(z) = p, and NaN for p outside [0, 1].
// For an upper tail of mass q, use -Quantile(q).
func Quantile(p float64) float64 {
	switch {
	case !(p >= 0 && p <= 1):
		return math.NaN()
	case p > 0 && p < 1e-300:
		// Scaling keeps a subnormal p away from math.Log, which mishandles it on amd64.
		return deepQuantile(math.Log(p*0x1p60) - 60*math.Ln2)
	default:
		return mathext.NormalQuantile(p)
	}
}

// QuantileLog returns the z with LogCDF(z) = logP, and NaN for logP above 0.
func QuantileLog(logP float64) float64 {
	switch {
	case math.IsInf(logP, -1):
		return logP
	case logP < deepLogMass:
		return deepQuantile(logP)
	case logP > -math.Ln2:
		return -Quantile(-math.Expm1(logP))
	default:
		return Quantile(math.Exp(logP))
	}
}

// deepQuantile iterates x²/2 = log(millsRatio(x)) - log√(2π) - logP, which
// gains a factor of x² > 1000 a step.
func deepQuantile(logP float64) float64 {
	x := math.Sqrt2 * math.Sqrt(-logP)
	for range 5 {
		x = math.Sqrt2 * math.Sqrt(math.Log(millsRatio(x))-LogSqrt2Pi-logP)
	}
	return -x
}
