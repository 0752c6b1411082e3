package cases

import (
	"math"
	"math/rand/v2"
	"sync"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/integrate/quad"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/knothe-maps/knothe/pkg/dist"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// Events returns rare events. The log of each one's probability is its Truth's LogEvidence.
func Events() []Case {
	normals := must(dist.NewPrior(dist.Vector("x", 10, dist.Normal(0, 1))))
	far := -distuv.UnitNormal.Quantile(1e-6)
	diagonal := func(x []float64) float64 { return floats.Sum(x) / math.Sqrt(float64(len(x))) }
	return []Case{
		event("half-space", normals, func(x []float64) float64 { return diagonal(x) - far }, func() float64 { return 1e-6 }),
		event("two-regions", normals, func(x []float64) float64 { return math.Abs(diagonal(x)) - far }, func() float64 { return 2e-6 }),
		// The second region's margin rises faster, so it shows itself late.
		event("unequal-regions", normals, func(x []float64) float64 { return max(x[0]-far, 1.5*(x[1]-far)) }, func() float64 { return 2e-6 }),
		curvedBoundary(), epidemicPeak(),
	}
}

func event(name string, prior *dist.Prior, margin func(x []float64) float64, probability func() float64) Case {
	return Case{
		Name:    name,
		Problem: infer.Problem{Prior: prior, LogLikelihood: func(x []float64) (float64, error) { return margin(x), nil }},
		Truth:   sync.OnceValue(func() Truth { return Truth{LogEvidence: math.Log(probability()), Tolerance: 0.2} }),
	}
}

// curvedBoundary is load² > 60·strength, whose probability is an integral over strength.
func curvedBoundary() Case {
	load, strength := distuv.Exponential{Rate: 1}, distuv.Gamma{Alpha: 9, Beta: 3}
	prior := must(dist.NewPrior(dist.Scalar("load", dist.Exponential(1)), dist.Scalar("strength", dist.Gamma(9, 3))))
	return event("curved-boundary", prior, func(x []float64) float64 { return x[0]*x[0] - 60*x[1] }, func() float64 {
		return quad.Fixed(func(s float64) float64 { return strength.Prob(s) * load.Survival(math.Sqrt(60*s)) }, 0, 30, 400, nil, 0)
	})
}

// epidemicPeak is an SIR epidemic that infects over 80 of 100 people at once.
// The peak has a closed form, which makes plain Monte Carlo cheap.
func epidemicPeak() Case {
	const draws = 50_000_000
	margin := func(x []float64) float64 {
		if threshold := x[1] / x[0]; threshold < 99 {
			return 100 - threshold*(1+math.Log(99/threshold)) - 80
		}
		return 1 - 80
	}
	prior := must(dist.NewPrior(dist.Scalar("beta", dist.LogNormal(-3.5, 0.4)), dist.Scalar("gamma", dist.LogNormal(0, 0.3))))
	return event("epidemic-peak", prior, margin, func() float64 {
		rng, hits := rand.New(rand.NewPCG(7, 7)), 0.0
		for range draws {
			if margin([]float64{math.Exp(-3.5 + 0.4*rng.NormFloat64()), math.Exp(0.3 * rng.NormFloat64())}) > 0 {
				hits++
			}
		}
		return hits / draws
	})
}
