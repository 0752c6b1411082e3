package dist

import (
	"math"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/normal"
)

// Series and continued fractions stop at this relative change. They need about
// √shape terms at worst.
const (
	converged = 1e-16
	maxTerms  = 1_000_000
)

// gammaScore returns the normal score of x = exp(u) under Gamma(shape, 1), and
// the log density of u. Unlike gonum's incomplete functions, it and betaScore
// work in logs, so that no tail underflows.
func gammaScore(shape, u float64) (z, logDensity float64) {
	// Above this shape the cube root is normal to within 1e-8·z³ in z.
	const cubeRootShape = 1e7
	x := math.Exp(u)
	if math.IsInf(x, 1) {
		return x, -x
	}
	logDensity = shape*u - x - lgamma(shape)
	switch {
	case shape > cubeRootShape:
		slope := 3 * math.Sqrt(shape)
		z = slope * (math.Expm1((u-math.Log(shape))/3) + 1/(9*shape))
		return z, normal.LogProb(z) + math.Log((slope+z)/3)
	case x < shape+1: // DLMF 8.7.1
		term := 1 / shape
		sum := term
		for k := 1.0; term > converged*sum; k++ {
			term *= x / (shape + k)
			sum += term
		}
		return scoreOfLogTail(logDensity + math.Log(sum)), logDensity
	}
	// Legendre's fraction, the even part of DLMF 8.9.2.
	fraction := continuedFraction(x+1-shape, func(k float64) (float64, float64) { return k * (shape - k), x + 1 - shape + 2*k })
	return -scoreOfLogTail(logDensity - math.Log(fraction)), logDensity
}

// betaScore returns the normal score under Beta(a, b) of the x whose logit is u,
// and the log density of u.
func betaScore(a, b, u float64) (z, logDensity float64) {
	sign := 1.0
	if u > math.Log((a+1)/(b+1)) {
		a, b, u, sign = b, a, -u, -1
	}
	logX, logRest := -softplus(-u), -softplus(u)
	x, rest := math.Exp(logX), math.Exp(logRest)
	logDensity = a*logX + b*logRest - logBeta(a, b)
	// The even part of DLMF 8.17.22, as arranged by DiDonato and Morris (1992)
	// so that nothing cancels when x is near 1.
	excess := a*rest - b*x + 1
	fraction := continuedFraction(a*excess/(a+1), func(k float64) (float64, float64) {
		odd := a + 2*k - 1
		shared := k * (b - k) * x / odd
		return shared * (a + k - 1) * (a + b + k - 1) * x / odd, k + shared + (a+k)*(excess+k*(1+rest))/(odd+2)
	})
	return sign * scoreOfLogTail(logDensity-math.Log(fraction)), logDensity
}

// scoreOfLogTail forgives a probability that rounding has lifted to 1.
func scoreOfLogTail(logP float64) float64 { return normal.QuantileLog(min(logP, -0x1p-54)) }

// continuedFraction returns first + a₁/(b₁ + a₂/(b₂ + …)) by Lentz's method.
func continuedFraction(first float64, term func(k float64) (a, b float64)) float64 {
	value, c, d := first, first, 0.0
	for k := 1.0; k < maxTerms; k++ {
		a, b := term(k)
		c, d = b+a/c, 1/(b+a*d)
		value *= c * d
		if !(math.Abs(c*d-1) > 4*converged) {
			break
		}
	}
	return value
}

// invertScore returns the u at which a rising score equals z, by Newton's method
// inside a bracket that it finds on the way.
func invertScore(z, guess float64, score func(u float64) (z, logDensity float64)) float64 {
	u, lo, hi := guess, math.Inf(-1), math.Inf(1)
	reach := 1 + math.Abs(guess)/4
	for range 200 {
		at, logDensity := score(u)
		step := (z - at) * math.Exp(normal.LogProb(at)-logDensity)
		if math.Abs(z-at) <= 1e-8*(1+math.Abs(z)) && finite(step) {
			return u + step // squares the error that is left
		}
		if at < z {
			lo = u
		} else {
			hi = u
		}
		switch next := u + step; {
		case next > lo && next < hi && math.Abs(step) <= reach:
			u = next
		case finite(hi - lo):
			u = lo + (hi-lo)/2
		default:
			u += math.Copysign(reach, z-at)
			reach *= 2
		}
	}
	return u
}

func lgamma(x float64) float64 {
	value, _ := math.Lgamma(x)
	return value
}

// logRising returns log(Γ(x+n)/Γ(x)), without the cancellation of two lgammas
// at a large x.
func logRising(x, n float64) float64 {
	if x < 20 {
		return lgamma(x+n) - lgamma(x)
	}
	return (x-0.5)*math.Log1p(n/x) + n*(math.Log(x+n)-1) + stirlingRest(x+n) - stirlingRest(x)
}

// stirlingRest is the series of DLMF 5.11.1, exact to rounding from x = 20.
func stirlingRest(x float64) float64 {
	r := 1 / (x * x)
	return (1.0/12 - r*(1.0/360-r*(1.0/1260-r*(1.0/1680-r/1188)))) / x
}

func logBeta(a, b float64) float64 { return lgamma(min(a, b)) - logRising(max(a, b), min(a, b)) }

// timesLog returns k·log(x), and 0 if k is.
func timesLog(k, x float64) float64 {
	if k == 0 {
		return 0
	}
	return k * math.Log(x)
}

// timesLog1p returns k·log(1+x), and 0 if k is.
func timesLog1p(k, x float64) float64 {
	if k == 0 {
		return 0
	}
	return k * math.Log1p(x)
}

// log1pSquare returns log(1 + x²), also where x² overflows.
func log1pSquare(x float64) float64 {
	if math.Abs(x) > 1e100 {
		return 2 * math.Log(math.Abs(x))
	}
	return math.Log1p(x * x)
}

func logit(p float64) float64 { return math.Log(p) - math.Log1p(-p) }

// softplus returns log(1 + exp(u)).
func softplus(u float64) float64 { return max(u, 0) + math.Log1p(math.Exp(-math.Abs(u))) }
