package dist

import (
	"math"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/normal"
)

// Uniform returns the flat distribution on [lo, hi].
func Uniform(lo, hi float64) Distribution {
	switch {
	case !finite(lo):
		return invalid(flaw("uniform's lo must be finite"), lo)
	case !positive(hi - lo):
		return invalid(flaw("uniform's hi must be finite and above its lo"), hi)
	}
	return Distribution{family: uniform{}, args: args{a: lo, b: hi, logNorm: -math.Log(hi - lo)}}
}

type uniform struct{}

func (uniform) support(p args) (lo, hi float64)   { return p.a, p.b }
func (uniform) logProb(p args, _ float64) float64 { return p.logNorm }

func (uniform) fromNormal(p args, z float64) float64 {
	if z > 0 {
		return p.b - (p.b-p.a)*normal.Survival(z)
	}
	return p.a + (p.b-p.a)*normal.CDF(z)
}

func (uniform) toNormal(p args, x float64) float64 { return scoreOfShares(x-p.a, p.b-x) }

// scoreOfShares returns the z that splits the mass in the ratio below : above.
func scoreOfShares(below, above float64) float64 {
	if below > above {
		return -normal.Quantile(above / (below + above))
	}
	return normal.Quantile(below / (below + above))
}

// LogUniform returns the distribution on [lo, hi] whose logarithm is flat.
func LogUniform(lo, hi float64) Distribution {
	switch {
	case !positive(lo):
		return invalid(flaw("loguniform's lo must be positive and finite"), lo)
	case !positive(hi - lo):
		return invalid(flaw("loguniform's hi must be finite and above its lo"), hi)
	}
	width := logRatio(hi, lo)
	return Distribution{family: logUniform{}, args: args{a: lo, b: hi, c: width, logNorm: -math.Log(width)}}
}

// logRatio returns log(hi/lo) for any 0 < lo ≤ hi, however near or far apart.
func logRatio(hi, lo float64) float64 {
	if excess := (hi - lo) / lo; finite(excess) {
		return math.Log1p(excess)
	}
	return math.Log(hi) - math.Log(lo)
}

type logUniform struct{}

func (logUniform) support(p args) (lo, hi float64)   { return p.a, p.b }
func (logUniform) logProb(p args, x float64) float64 { return p.logNorm - math.Log(x) }

func (logUniform) fromNormal(p args, z float64) float64 {
	if z > 0 {
		return p.b * math.Exp(-p.c*normal.Survival(z))
	}
	return p.a * math.Exp(p.c*normal.CDF(z))
}

func (logUniform) toNormal(p args, x float64) float64 {
	return scoreOfShares(logRatio(x, p.a), logRatio(p.b, x))
}

// Normal returns the normal distribution with the standard deviation sd.
func Normal(mean, sd float64) Distribution {
	switch {
	case !finite(mean):
		return invalid(flaw("normal's mean must be finite"), mean)
	case !positive(sd):
		return invalid(flaw("normal's sd must be positive and finite"), sd)
	}
	return Distribution{family: gaussian{}, args: args{a: mean, b: sd}}
}

type gaussian struct{ wholeLine }

func (gaussian) logProb(p args, x float64) float64 {
	return normal.LogProb((x-p.a)/p.b) - math.Log(p.b)
}
func (gaussian) fromNormal(p args, z float64) float64 { return p.a + p.b*z }
func (gaussian) toNormal(p args, x float64) float64   { return (x - p.a) / p.b }

// LogNormal returns the distribution whose logarithm is Normal(meanlog, sdlog).
func LogNormal(meanlog, sdlog float64) Distribution {
	switch {
	case !finite(meanlog):
		return invalid(flaw("lognormal's meanlog must be finite"), meanlog)
	case !positive(sdlog):
		return invalid(flaw("lognormal's sdlog must be positive and finite"), sdlog)
	}
	return Distribution{family: logNormal{}, args: args{a: meanlog, b: sdlog}}
}

type logNormal struct{ halfLine }

func (logNormal) logProb(p args, x float64) float64 {
	if x == 0 {
		return math.Inf(-1)
	}
	logX := math.Log(x)
	return gaussian{}.logProb(p, logX) - logX
}
func (logNormal) fromNormal(p args, z float64) float64 { return aboveZero(math.Exp(p.a + p.b*z)) }
func (logNormal) toNormal(p args, x float64) float64   { return (math.Log(x) - p.a) / p.b }

// Exponential returns the exponential distribution with the mean 1/rate.
func Exponential(rate float64) Distribution {
	if !positive(rate) {
		return invalid(flaw("exponential's rate must be positive and finite"), rate)
	}
	return Distribution{family: exponential{}, args: args{a: rate}}
}

type exponential struct{ halfLine }

func (exponential) logProb(p args, x float64) float64    { return math.Log(p.a) - p.a*x }
func (exponential) fromNormal(p args, z float64) float64 { return aboveZero(-normal.LogCDF(-z) / p.a) }
func (exponential) toNormal(p args, x float64) float64   { return -normal.QuantileLog(-p.a * x) }

// Cauchy returns the Cauchy distribution with the quartiles loc ± scale.
func Cauchy(loc, scale float64) Distribution {
	switch {
	case !finite(loc):
		return invalid(flaw("cauchy's loc must be finite"), loc)
	case !positive(scale):
		return invalid(flaw("cauchy's scale must be positive and finite"), scale)
	}
	return Distribution{family: cauchy{}, args: args{a: loc, b: scale}}
}

type cauchy struct{ wholeLine }

func (cauchy) logProb(p args, x float64) float64 {
	return -math.Log(math.Pi*p.b) - log1pSquare((x-p.a)/p.b)
}

func (cauchy) fromNormal(p args, z float64) float64 {
	if math.Abs(z) < 1 {
		return p.a + p.b*math.Tan(math.Pi/2*math.Erf(z/math.Sqrt2))
	}
	return p.a + math.Copysign(p.b/math.Tan(math.Pi*normal.Survival(math.Abs(z))), z)
}

func (cauchy) toNormal(p args, x float64) float64 {
	tail := math.Atan2(p.b, math.Abs(x-p.a)) / math.Pi
	return math.Copysign(normal.Quantile(tail), x-p.a)
}
