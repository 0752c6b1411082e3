package dist

import (
	"math"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/normal"
)

// Gamma returns the gamma distribution with the mean shape/rate.
func Gamma(shape, rate float64) Distribution {
	switch {
	case !positive(shape):
		return invalid(flaw("gamma's shape must be positive and finite"), shape)
	case !positive(rate):
		return invalid(flaw("gamma's rate must be positive and finite"), rate)
	}
	logRate := math.Log(rate)
	return Distribution{family: gamma{}, args: args{a: shape, b: rate, c: logRate, logNorm: shape*logRate - lgamma(shape)}}
}

type gamma struct{ halfLine }

func (gamma) logProb(p args, x float64) float64 { return p.logNorm + timesLog(p.a-1, x) - p.b*x }

func (gamma) fromNormal(p args, z float64) float64 {
	return aboveZero(math.Exp(logGammaQuantile(p.a, z) - p.c))
}

func (gamma) toNormal(p args, x float64) float64 {
	z, _ := gammaScore(p.a, math.Log(x)+p.c)
	return z
}

// logGammaQuantile returns the log of the quantile of Gamma(shape, 1) at z.
func logGammaQuantile(shape, z float64) float64 {
	// Near zero the CDF is x^shape / Γ(shape+1), which bounds the quantile from below.
	guess := (normal.LogCDF(z) + lgamma(shape+1)) / shape
	if root := 1 - 1/(9*shape) + z/(3*math.Sqrt(shape)); root > 0 {
		guess = max(guess, math.Log(shape)+3*math.Log(root)) // Wilson and Hilferty
	}
	return invertScore(z, guess, func(u float64) (float64, float64) { return gammaScore(shape, u) })
}

// Beta returns the beta distribution on [0, 1] with the mean a/(a+b).
func Beta(a, b float64) Distribution {
	switch {
	case !positive(a):
		return invalid(flaw("beta's a must be positive and finite"), a)
	case !positive(b):
		return invalid(flaw("beta's b must be positive and finite"), b)
	}
	return Distribution{family: beta{}, args: args{a: a, b: b, logNorm: -logBeta(a, b)}}
}

type beta struct{}

func (beta) support(args) (lo, hi float64) { return 0, 1 }

func (beta) logProb(p args, x float64) float64 {
	return p.logNorm + timesLog(p.a-1, x) + timesLog1p(p.b-1, -x)
}

func (beta) fromNormal(p args, z float64) float64 {
	x := math.Exp(-softplus(-logitBetaQuantile(p.a, p.b, z)))
	return min(aboveZero(x), 1-0x1p-53)
}

func (beta) toNormal(p args, x float64) float64 {
	z, _ := betaScore(p.a, p.b, logit(x))
	return z
}

// logitBetaQuantile returns the logit of the quantile of Beta(a, b) at z.
func logitBetaQuantile(a, b, z float64) float64 {
	guess := math.Log(a/b) + z*math.Sqrt(1/a+1/b)
	return invertScore(z, guess, func(u float64) (float64, float64) { return betaScore(a, b, u) })
}

// StudentT returns Student's t distribution with df degrees of freedom, shifted
// by loc and stretched by scale.
func StudentT(df, loc, scale float64) Distribution {
	// Above this the difference from the normal is lost in rounding.
	const normalDF = 1e20
	switch {
	case !(df > 0):
		return invalid(flaw("student_t's df must be positive"), df)
	case !finite(loc):
		return invalid(flaw("student_t's loc must be finite"), loc)
	case !positive(scale):
		return invalid(flaw("student_t's scale must be positive and finite"), scale)
	case df > normalDF:
		return Normal(loc, scale)
	}
	width := scale * math.Sqrt(df)
	return Distribution{family: student{}, args: args{a: df, b: loc, c: width, logNorm: -logBeta(df/2, 0.5) - math.Log(width)}}
}

// student keeps scale·√df in c. With r = (x - loc)/c, 1/(1 + r²) follows
// Beta(df/2, 1/2), and its logit is -2·log|r|.
type student struct{ wholeLine }

func (student) logProb(p args, x float64) float64 {
	return p.logNorm - (p.a+1)/2*log1pSquare((x-p.b)/p.c)
}

func (student) fromNormal(p args, z float64) float64 {
	if z == 0 {
		return p.b
	}
	bothTails := -normal.Quantile(math.Erf(math.Abs(z) / math.Sqrt2))
	if math.Abs(z) > 1 {
		bothTails = normal.QuantileLog(math.Ln2 + normal.LogCDF(-math.Abs(z)))
	}
	return p.b + math.Copysign(p.c*math.Exp(-logitBetaQuantile(p.a/2, 0.5, bothTails)/2), z)
}

func (student) toNormal(p args, x float64) float64 {
	if x == p.b {
		return 0
	}
	bothTails, _ := betaScore(p.a/2, 0.5, -2*(math.Log(math.Abs(x-p.b))-math.Log(p.c)))
	return math.Copysign(normal.QuantileLog(normal.LogCDF(bothTails)-math.Ln2), x-p.b)
}
