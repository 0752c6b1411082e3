package cases

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/dist"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// Shapes returns posteriors that are hard to find or to follow. Their models
// give a log-likelihood and nothing more.
func Shapes() []Case {
	return []Case{
		modes("narrow-beside-wide", box(2, 10), mode{[]float64{-3, -2}, 1.5}, mode{[]float64{4, 3}, 0.05}),
		modes("narrow-beside-wide-4", box(4, 6), mode{[]float64{-2, -2, 0, 1}, 1}, mode{[]float64{3, 2, -1, 0}, 0.25}),
		modes("dozen-modes", box(2, 10), scattered(12, 2, 0.05)...),
		modes("dozen-modes-4", box(4, 10), scattered(12, 4, 0.2)...),
		modes("normal-20", box(20, 10), mode{make([]float64, 20), 0.5}),
		thinRing(), curvedRidge(), bentChain(), thinRidge(), funnel(), cauchyPriors(),
		blind(regression()), blind(wrappedPhase()),
	}
}

// TinyRounds is a plain posterior in rounds too small to fit a map to, as a user with four slots might ask for.
func TinyRounds() Case {
	c := modes("tiny-rounds", box(4, 10), mode{make([]float64, 4), 0.3})
	// Ripples of mean 1 leave the answer as it is, and defeat an emulator.
	smooth := c.Problem.LogLikelihood
	c.Problem.LogLikelihood = func(x []float64) (float64, error) {
		value, err := smooth(x)
		return value + math.Log1p(0.9*math.Sin(1e4*floats.Sum(x))), err
	}
	c.Options.Batch, c.Options.ESS = 4, 500
	return c
}

// blind hides a case's predictions.
func blind(c Case) Case {
	model := c.Problem
	c.Name += "-blind"
	c.Problem = infer.Problem{Prior: model.Prior, LogLikelihood: func(x []float64) (float64, error) { return logLikelihood(model, x), nil }}
	return c
}

func box(dim int, halfWidth float64) *dist.Prior {
	return must(dist.NewPrior(dist.Vector("x", dim, dist.Uniform(-halfWidth, halfWidth))))
}

type mode struct {
	centre []float64
	sd     float64
}

func scattered(count, dim int, sd float64) []mode {
	rng := rand.New(rand.NewPCG(3, 3))
	all := make([]mode, count)
	for k := range all {
		all[k].sd = sd
		for range dim {
			all[k].centre = append(all[k].centre, 16*rng.Float64()-8)
		}
	}
	return all
}

// modes is a mixture of round normal densities of equal mass.
func modes(name string, prior *dist.Prior, all ...mode) Case {
	logDensity := func(x []float64) float64 {
		terms := make([]float64, len(all))
		for k, m := range all {
			for j, v := range x {
				terms[k] += logNormal(v, m.centre[j], m.sd)
			}
		}
		return floats.LogSumExp(terms) - math.Log(float64(len(all)))
	}
	return drawable(name, prior, logDensity, func(x []float64, rng *rand.Rand) {
		m := all[rng.IntN(len(all))]
		for j := range x {
			x[j] = m.centre[j] + m.sd*rng.NormFloat64()
		}
	})
}

func thinRing() Case {
	const radius, width = 3, 0.02
	logDensity := func(x []float64) float64 {
		r := math.Hypot(x[0], x[1])
		return logNormal(r, radius, width) - math.Log(2*math.Pi*max(r, 1))
	}
	return drawable("thin-ring", box(2, 6), logDensity, func(x []float64, rng *rand.Rand) {
		x[0], x[1] = math.Sincos(2 * math.Pi * rng.Float64())
		floats.Scale(radius+width*rng.NormFloat64(), x)
	})
}

// chain is a density in which each coordinate is normal given those before it.
func chain(name string, prior *dist.Prior, given func(earlier []float64) (mean, sd float64)) Case {
	logDensity := func(x []float64) (sum float64) {
		for k, v := range x {
			mean, sd := given(x[:k])
			sum += logNormal(v, mean, sd)
		}
		return sum
	}
	return drawable(name, prior, logDensity, func(x []float64, rng *rand.Rand) {
		for k := range x {
			mean, sd := given(x[:k])
			x[k] = mean + sd*rng.NormFloat64()
		}
	})
}

func curvedRidge() Case {
	return chain("curved-ridge-10", box(10, 10), func(x []float64) (mean, sd float64) {
		if len(x) == 0 {
			return 0, 2
		}
		k := float64(len(x))
		return 0.15*math.Cos(k)*x[0]*x[0] + 1.5*math.Sin(0.7*x[0]+k), 0.15
	})
}

// bentChain is Rosenbrock's valley, in which each coordinate follows the square of the last.
func bentChain() Case {
	return chain("bent-chain-10", box(10, 5), func(x []float64) (mean, sd float64) {
		if len(x) == 0 {
			return 0, 1
		}
		last := x[len(x)-1]
		return 0.4*last*last - 1, 0.2
	})
}

func thinRidge() Case {
	return chain("thin-ridge", box(3, 10), func(x []float64) (mean, sd float64) {
		if len(x) < 2 {
			return 1, 3
		}
		return 0.7*x[0] - 0.4*x[1], 2e-4
	})
}

// funnel is Neal's, with the hierarchy in the likelihood, where no prior transform undoes it.
func funnel() Case {
	prior := must(dist.NewPrior(dist.Scalar("v", dist.Uniform(-10, 10)), dist.Vector("x", 7, dist.Uniform(-30, 30))))
	return chain("funnel", prior, func(x []float64) (mean, sd float64) {
		if len(x) == 0 {
			return 0, 2
		}
		return 0, math.Exp(x[0] / 2)
	})
}

func cauchyPriors() Case {
	prior := must(dist.NewPrior(dist.Vector("x", 4, dist.Cauchy(0, 1))))
	observed := []float64{0.5, 4, -30, 2000}
	return chain("cauchy-priors", prior, func(x []float64) (mean, sd float64) { return observed[len(x)], 1.5 })
}
