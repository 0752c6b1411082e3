package cases

import (
	"math"
	"math/rand/v2"
	"slices"
	"sync"

	"gonum.org/v1/gonum/diff/fd"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/optimize"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distmv"

	"github.com/knothe-maps/knothe/pkg/dist"
	"github.com/knothe-maps/knothe/pkg/infer"
)

const evidenceTolerance = 0.1

// weighed returns the moments and mean weight of n weighted draws.
func weighed(names []string, n int, draw func(x []float64, rng *rand.Rand) (logWeight float64)) Truth {
	rng := rand.New(rand.NewPCG(7, 7))
	points, w := mat.NewDense(n, len(names), nil), make([]float64, n)
	for i := range w {
		w[i] = draw(points.RawRowView(i), rng)
	}
	logSum := floats.LogSumExp(w)
	for i := range w {
		w[i] = math.Exp(w[i] - logSum)
	}
	truth := Truth{LogEvidence: logSum - math.Log(float64(n)), Tolerance: evidenceTolerance, Parameters: map[string]Moments{}}
	for k, name := range names {
		mean, sd := stat.PopMeanStdDev(mat.Col(nil, k, points), w)
		truth.Parameters[name] = Moments{Mean: mean, SD: sd}
	}
	return truth
}

// drawable is a case whose likelihood is a normalised density that can be drawn
// from exactly. Its truth is those draws, weighted by the prior.
func drawable(name string, prior *dist.Prior, logDensity func(x []float64) float64, draw func(x []float64, rng *rand.Rand)) Case {
	return Case{
		Name:    name,
		Problem: infer.Problem{Prior: prior, LogLikelihood: func(x []float64) (float64, error) { return logDensity(x), nil }},
		Truth: sync.OnceValue(func() Truth {
			return weighed(prior.Names(), 400_000, func(x []float64, rng *rand.Rand) float64 {
				draw(x, rng)
				return prior.LogProb(x)
			})
		}),
	}
}

// peaked is a case whose modes are known to lie near the given points. Its
// truth is importance sampling from wide Student densities on those modes.
func peaked(name string, problem infer.Problem, prior *dist.Prior, modes ...[]float64) Case {
	logDensity := func(x []float64) float64 { return logPosterior(problem, prior, x) }
	problem.Prior = prior
	return Case{Name: name, Problem: problem, Truth: sync.OnceValue(func() Truth {
		var covers []*distmv.StudentsT
		for k, mode := range modes {
			covers = append(covers, coverMode(logDensity, mode, rand.NewPCG(7, uint64(k))))
		}
		terms := make([]float64, len(covers))
		return weighed(prior.Names(), 40_000, func(x []float64, rng *rand.Rand) float64 {
			covers[rng.IntN(len(covers))].Rand(x)
			for k, cover := range covers {
				terms[k] = cover.LogProb(x)
			}
			return logDensity(x) - floats.LogSumExp(terms) + math.Log(float64(len(covers)))
		})
	})}
}

// periodic is peaked for one mode that may wrap around, as its parameter of
// that index is an angle from 0 to 2π.
func periodic(name string, problem infer.Problem, prior *dist.Prior, mode []float64, angle int) Case {
	wrapped := func(x []float64) []float64 {
		x = slices.Clone(x)
		x[angle] -= 2 * math.Pi * math.Floor(x[angle]/(2*math.Pi))
		return x
	}
	unwrapped := func(x []float64) float64 { return logPosterior(problem, prior, wrapped(x)) }
	problem.Prior = prior
	return Case{Name: name, Problem: problem, Truth: sync.OnceValue(func() Truth {
		cover := coverMode(unwrapped, mode, rand.NewPCG(7, 0))
		return weighed(prior.Names(), 100_000, func(x []float64, _ *rand.Rand) float64 {
			logWeight := unwrapped(cover.Rand(x)) - cover.LogProb(x)
			copy(x, wrapped(x))
			return logWeight
		})
	})}
}

func logPosterior(problem infer.Problem, prior *dist.Prior, x []float64) float64 {
	if logPrior := prior.LogProb(x); !math.IsInf(logPrior, -1) {
		return logPrior + logLikelihood(problem, x)
	}
	return math.Inf(-1)
}

func logLikelihood(problem infer.Problem, x []float64) float64 {
	if problem.Predict == nil {
		return must(problem.LogLikelihood(x))
	}
	return problem.Observe(x, must(problem.Predict(x)))
}

// coverMode widens the Laplace approximation at the mode near start.
func coverMode(logPosterior func([]float64) float64, start []float64, source rand.Source) *distmv.StudentsT {
	energy := func(x []float64) float64 { return min(-logPosterior(x), math.MaxFloat32) }
	mode := must(optimize.Minimize(optimize.Problem{Func: energy}, start, nil, &optimize.NelderMead{SimplexSize: 1e-3})).X
	hessian := mat.NewSymDense(len(mode), nil)
	fd.Hessian(hessian, energy, mode, &fd.Settings{Formula: fd.Central, Step: 1e-4})
	var factor mat.Cholesky
	var covariance mat.SymDense
	if !factor.Factorize(hessian) || factor.InverseTo(&covariance) != nil {
		panic("cases: there is no mode near the given point")
	}
	covariance.ScaleSym(1.5, &covariance)
	cover, _ := distmv.NewStudentsT(mode, &covariance, 4, source)
	return cover
}

func logNormal(x, mean, sd float64) float64 {
	return -0.5*(x-mean)*(x-mean)/(sd*sd) - math.Log(sd*math.Sqrt(2*math.Pi))
}

// boxed is a case whose posterior lies within the given ranges. Its truth is
// importance sampling from the uniform density on them.
func boxed(name string, problem infer.Problem, prior *dist.Prior, ranges ...[2]float64) Case {
	problem.Prior = prior
	return Case{Name: name, Problem: problem, Truth: sync.OnceValue(func() Truth {
		return weighed(prior.Names(), 1_000_000, func(x []float64, rng *rand.Rand) (logWeight float64) {
			for k, r := range ranges {
				x[k] = r[0] + (r[1]-r[0])*rng.Float64()
				logWeight += math.Log(r[1] - r[0])
			}
			return logWeight + prior.LogProb(x) + logLikelihood(problem, x)
		})
	})}
}
