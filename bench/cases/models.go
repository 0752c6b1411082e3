package cases

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/internal/ode"
	"github.com/knothe-maps/knothe/pkg/dist"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// Models returns problems whose predictions are hard for a surrogate to learn.
func Models() []Case {
	return []Case{stiffKinetics(), jumps(), changePoint(), oscillation(), wrappedPhase(), twins(), eightRoots(), manyRows(), regression()}
}

func grid(n int, from, to float64) []float64 { return floats.Span(make([]float64, n), from, to) }

// noisy observes a model with normal noise, on data simulated at truth. The last
// parameter is the noise's standard deviation.
func noisy(truth []float64, predict func(x []float64) ([]float64, error)) infer.Problem {
	rng, data := rand.New(rand.NewPCG(5, 5)), must(predict(truth))
	for i := range data {
		data[i] += truth[len(truth)-1] * rng.NormFloat64()
	}
	return infer.Problem{Predict: predict, Observe: func(x, predictions []float64) float64 {
		var squares float64
		for i, y := range data {
			squares += (y - predictions[i]) * (y - predictions[i])
		}
		sd := x[len(x)-1]
		return -0.5*squares/(sd*sd) + float64(len(data))*logNormal(0, 0, sd)
	}}
}

func curveFit(times, truth []float64, curve func(x []float64, t float64) float64) infer.Problem {
	return noisy(truth, func(x []float64) ([]float64, error) {
		predictions := make([]float64, len(times))
		for i, t := range times {
			predictions[i] = curve(x, t)
		}
		return predictions, nil
	})
}

func withNoise(parameters ...dist.Parameter) *dist.Prior {
	return must(dist.NewPrior(append(parameters, dist.Scalar("sigma", dist.LogNormal(-2, 1)))...))
}

// stiffKinetics is Robertson's reaction, with the logs of its rates unknown.
func stiffKinetics() Case {
	times := []float64{1e-3, 0.01, 0.1, 0.4, 1, 4, 10, 40, 100, 400, 1000}
	truth := []float64{math.Log(0.04), math.Log(1e4), math.Log(3e7), 0.02}
	problem := noisy(truth, func(x []float64) ([]float64, error) { return robertson(x, times) })
	prior := withNoise(dist.Scalar("k1", dist.Normal(-3, 1.5)), dist.Scalar("k2", dist.Normal(9, 1.5)), dist.Scalar("k3", dist.Normal(17, 1.5)))
	return peaked("stiff-ode", problem, prior, truth)
}

// jumps has a step in its predictions that runs through the posterior.
func jumps() Case {
	truth := []float64{1, 0.5, 0.1}
	problem := curveFit(grid(20, 0, 4), truth, func(x []float64, t float64) float64 {
		return x[0]*math.Exp(-x[1]*t) + 0.03*math.Floor(4*x[0]) + 0.5*math.Floor(x[1])
	})
	prior := withNoise(dist.Scalar("a", dist.Uniform(0, 5)), dist.Scalar("k", dist.Uniform(0, 3)))
	return boxed("jumps", problem, prior, [2]float64{0.4, 1.5}, [2]float64{0.1, 3}, [2]float64{0.04, 0.35})
}

// changePoint's predictions jump whenever the moment of change passes a data time.
func changePoint() Case {
	truth := []float64{1, 2, 4.1, 0.2}
	times := grid(41, 0, 10)
	problem := curveFit(times, truth, func(x []float64, t float64) float64 {
		if t < x[2] {
			return x[0]
		}
		return x[1]
	})
	prior := withNoise(dist.Scalar("before", dist.Normal(0, 3)), dist.Scalar("after", dist.Normal(0, 3)), dist.Scalar("moment", dist.Uniform(0, 10)))
	return boxed("change-point", problem, prior, [2]float64{0.7, 1.3}, [2]float64{1.7, 2.3}, [2]float64{3.7, 4.6}, [2]float64{0.1, 0.36})
}

func oscillation() Case {
	truth := []float64{1, 7.3, 1, 0.3}
	problem := curveFit(grid(60, 0, 10), truth, func(x []float64, t float64) float64 { return x[0] * math.Sin(x[1]*t+x[2]) })
	prior := withNoise(dist.Scalar("amplitude", dist.Uniform(0, 3)), dist.Scalar("frequency", dist.Uniform(0, 15)), dist.Scalar("phase", dist.Uniform(-math.Pi, math.Pi)))
	return peaked("oscillation", problem, prior, truth)
}

// wrappedPhase has a posterior that leaves the phase's prior at one end, and comes back at the other.
func wrappedPhase() Case {
	truth := []float64{1, 2.3, 0, 0.2, 0.3}
	problem := curveFit(grid(40, -5, 5), truth, func(x []float64, t float64) float64 { return x[3] + x[0]*math.Sin(x[1]*t+x[2]) })
	prior := withNoise(
		dist.Scalar("amplitude", dist.Uniform(0, 4)), dist.Scalar("frequency", dist.LogUniform(0.5, 10)),
		dist.Scalar("phase", dist.Uniform(0, 2*math.Pi)), dist.Scalar("offset", dist.Normal(0, 2)))
	return periodic("wrapped-phase", problem, prior, truth, 2)
}

// regression is a cubic whose coefficients the data fix to a part in ten thousand of their prior.
func regression() Case {
	prior := must(dist.NewPrior(dist.Vector("b", 4, dist.Normal(0, 100)), dist.Scalar("sigma", dist.LogUniform(1e-3, 100))))
	truth := []float64{3, -2, 1, 0.5, 0.05}
	problem := curveFit(grid(100, -2, 2), truth, func(x []float64, t float64) float64 { return x[0] + t*(x[1]+t*(x[2]+t*x[3])) })
	return peaked("regression", problem, prior, truth)
}

// eightRoots has predictions that meet the data at eight places, in close pairs on the sides of two bumps.
func eightRoots() Case {
	const dim, noise = 6, 0.3
	// A reflection is its own inverse, and takes the modes off the axes.
	reflected := func(x []float64) []float64 {
		u := slices.Clone(x)
		floats.AddConst(-2*floats.Sum(x)/dim, u)
		return u
	}
	problem := infer.Problem{
		Predict: func(x []float64) ([]float64, error) {
			u := reflected(x)
			u[0] = 10 * (math.Exp(-(u[0]-2)*(u[0]-2)) + math.Exp(-(u[0]+3)*(u[0]+3)/3) - 0.7)
			u[1] = 3 * (math.Abs(u[1]) - 2)
			for k, v := range u[2:] {
				u[2+k] = 3*v + math.Sin(v)
			}
			return u, nil
		},
		Observe: func(_, predictions []float64) float64 {
			return -floats.Dot(predictions, predictions) / (2 * noise * noise)
		},
	}
	var roots [][]float64
	for _, first := range []float64{-4.03, -1.97, 1.4, 2.6} {
		roots = append(roots, reflected([]float64{first, -2, 0, 0, 0, 0}), reflected([]float64{first, 2, 0, 0, 0, 0}))
	}
	return peaked("eight-roots", problem, box(dim, 10), roots...)
}

// twins is a sum of two decays, which can trade places.
func twins() Case {
	truth := []float64{2, 0.3, 1, 2.5, 0.01}
	problem := curveFit(grid(30, 0, 6), truth, func(x []float64, t float64) float64 { return x[0]*math.Exp(-x[1]*t) + x[2]*math.Exp(-x[3]*t) })
	prior := withNoise(
		dist.Scalar("a1", dist.Uniform(0, 4)), dist.Scalar("k1", dist.LogNormal(-0.3, 1)),
		dist.Scalar("a2", dist.Uniform(0, 4)), dist.Scalar("k2", dist.LogNormal(0, 1)))
	return peaked("twins", problem, prior, truth, []float64{1, 2.5, 2, 0.3, 0.01})
}

func manyRows() Case {
	truth := []float64{3, 1.2, 4, 0.2}
	problem := curveFit(grid(5000, 0, 10), truth, func(x []float64, t float64) float64 { return x[0] / (1 + math.Exp(-x[1]*(t-x[2]))) })
	prior := withNoise(dist.Scalar("height", dist.Uniform(0, 10)), dist.Scalar("rate", dist.LogNormal(0, 1)), dist.Scalar("middle", dist.Uniform(0, 10)))
	return peaked("many-rows", problem, prior, truth)
}

// robertson returns the first and third species, and the second in units of 1e-4.
func robertson(logRates, times []float64) ([]float64, error) {
	k1, k2, k3 := math.Exp(logRates[0]), math.Exp(logRates[1]), math.Exp(logRates[2])
	solver := ode.NewSolver(ode.System{Names: []string{"a", "b", "c"}, RelTol: 1e-7, Func: func(dydt []float64, _ float64, y []float64) {
		dydt[0], dydt[2] = k2*y[1]*y[2]-k1*y[0], k3*y[1]*y[1]
		dydt[1] = -dydt[0] - dydt[2]
	}})
	states := make([]float64, 3*len(times))
	err := solver.Solve(context.Background(), states, ode.Course{End: times[len(times)-1], Initial: []float64{1, 0, 0}, Times: times})
	for i := range times {
		states[3*i+1] *= 1e4
	}
	return states, err
}
