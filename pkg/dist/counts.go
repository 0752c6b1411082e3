package dist

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/stat/distuv"
)

// A counter is a family on the whole numbers.
type counter interface {
	family
	rand(p args, rng *rand.Rand) float64
}

// Poisson returns the Poisson distribution of counts. Its mean may be 0.
func Poisson(mean float64) Distribution {
	if !(mean >= 0 && finite(mean)) {
		return invalid(flaw("poisson's mean must be finite and not negative"), mean)
	}
	return Distribution{family: poisson{}, args: args{a: mean}}
}

type poisson struct{ halfLine }

func (poisson) logProb(p args, k float64) float64 { return timesLog(k, p.a) - p.a - logFactorial(k) }

func (f poisson) fromNormal(p args, z float64) float64 {
	return leastCount(f, p, z, p.a, math.Sqrt(p.a))
}

func (poisson) toNormal(p args, k float64) float64 {
	z, _ := gammaScore(math.Floor(k)+1, math.Log(p.a))
	return -z
}

func (poisson) rand(p args, rng *rand.Rand) float64 {
	// gonum's rejection test is lost in rounding at a huge mean.
	if p.a > 1e10 {
		return math.Round(p.a + math.Sqrt(p.a)*rng.NormFloat64())
	}
	return distuv.Poisson{Lambda: p.a, Src: rng}.Rand()
}

// Binomial returns the distribution of the successes in n trials that each
// succeed with probability p.
func Binomial(n, p float64) Distribution {
	switch {
	case !(n >= 0 && finite(n) && n == math.Floor(n)):
		return invalid(flaw("binomial's n must be a whole number and not negative"), n)
	case !(p >= 0 && p <= 1):
		return invalid(flaw("binomial's p must lie between 0 and 1"), p)
	}
	return Distribution{family: binomial{}, args: args{a: n, b: p}}
}

type binomial struct{}

func (binomial) support(p args) (lo, hi float64) { return 0, p.a }

func (binomial) logProb(p args, k float64) float64 {
	if k != math.Floor(k) {
		return math.Inf(-1)
	}
	fewer := min(k, p.a-k)
	logChoose := logRising(p.a-fewer+1, fewer) - logFactorial(fewer)
	return logChoose + timesLog(k, p.b) + timesLog1p(p.a-k, -p.b)
}

func (f binomial) fromNormal(p args, z float64) float64 {
	return leastCount(f, p, z, p.a*p.b, math.Sqrt(p.a*p.b*(1-p.b)))
}

func (binomial) toNormal(p args, k float64) float64 {
	k = math.Floor(k)
	if k >= p.a {
		return math.Inf(1)
	}
	z, _ := betaScore(p.a-k, k+1, -logit(p.b))
	return z
}

func (f binomial) rand(p args, rng *rand.Rand) float64 { return f.fromNormal(p, rng.NormFloat64()) }

// NegativeBinomial returns the distribution of counts with the variance
// mean + mean²/dispersion. An infinite dispersion gives Poisson(mean).
func NegativeBinomial(mean, dispersion float64) Distribution {
	switch {
	case !(mean >= 0 && finite(mean)):
		return invalid(flaw("negative_binomial's mean must be finite and not negative"), mean)
	case !(dispersion > 0):
		return invalid(flaw("negative_binomial's dispersion must be positive"), dispersion)
	case dispersion > 1e20*(1+mean*mean):
		return Poisson(mean)
	}
	return Distribution{family: negativeBinomial{}, args: args{a: mean, b: dispersion}}
}

type negativeBinomial struct{ halfLine }

func (negativeBinomial) logProb(p args, k float64) float64 {
	mean, dispersion := p.a, p.b
	return logRising(dispersion, k) - logFactorial(k) +
		timesLog(k, mean/(mean+dispersion)) - dispersion*math.Log1p(mean/dispersion)
}

func (f negativeBinomial) fromNormal(p args, z float64) float64 {
	return leastCount(f, p, z, p.a, math.Sqrt(p.a)*math.Sqrt(1+p.a/p.b))
}

func (negativeBinomial) toNormal(p args, k float64) float64 {
	z, _ := betaScore(p.b, math.Floor(k)+1, math.Log(p.b/p.a))
	return z
}

func (negativeBinomial) rand(p args, rng *rand.Rand) float64 {
	factor := distuv.Gamma{Alpha: p.b, Beta: p.b, Src: rng}.Rand()
	return poisson{}.rand(args{a: p.a * factor}, rng)
}

// leastCount returns the least count whose score is z or more.
func leastCount(f family, p args, z, mean, sd float64) float64 {
	reaches := func(k float64) bool { return k >= 0 && (k > math.MaxFloat64/4 || f.toNormal(p, k) >= z) }
	hi := math.Floor(min(max(0, mean+sd*z), math.MaxFloat64/4))
	lo := hi - 1
	for step := 1.0; reaches(lo); step *= 2 {
		lo, hi = max(lo-step, -1), lo
	}
	for step := 1.0; !reaches(hi); step *= 2 {
		lo, hi = hi, hi+step
	}
	for {
		middle := math.Floor(lo + (hi-lo)/2)
		switch {
		case middle <= lo || middle >= hi:
			return hi
		case reaches(middle):
			hi = middle
		default:
			lo = middle
		}
	}
}

var smallLogFactorials = func() (table [1024]float64) {
	for k := range table {
		table[k] = lgamma(float64(k + 1))
	}
	return table
}()

// logFactorial is +Inf for a k that is not whole, which makes its probability 0.
func logFactorial(k float64) float64 {
	switch {
	case k != math.Floor(k):
		return math.Inf(1)
	case k < float64(len(smallLogFactorials)):
		return smallLogFactorials[int(k)]
	}
	return lgamma(k + 1)
}
