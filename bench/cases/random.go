package cases

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat/distmv"

	"github.com/knothe-maps/knothe/pkg/dist"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// Family draws problems of one kind at random.
type Family struct {
	Name string
	draw func(source rand.Source) Case
}

// Draw returns the family's problem for a seed, which is its run's too.
func (f Family) Draw(seed uint64) Case {
	c := f.draw(rand.NewPCG(seed, 21))
	c.Name, c.Options.Seed = fmt.Sprintf("%s-%d", f.Name, len(c.Problem.Prior.Names())), seed
	return c
}

// Families have exact answers, or ones from exact draws.
func Families() []Family {
	return []Family{
		{"predictions", bentPredictions}, {"decades", overDecades}, {"modes", severalModes},
		{"peak", peakInHill}, {"ridge", bentRidge}, {"tails", heavyTails},
	}
}

func between(rng *rand.Rand, low, high float64) float64 {
	return low * math.Pow(high/low, rng.Float64())
}

// invertible is a case that observes a one-to-one function of the parameters with normal noise. Undoing it at
// noisy data draws from the likelihood, so the weight is the prior's density times the inverse's Jacobian.
func invertible(prior *dist.Prior, truth, noise []float64, predict func(x []float64) []float64, invert func(x, y []float64) (logJacobian float64)) Case {
	data := predict(truth)
	return Case{
		Problem: infer.Problem{
			Prior: prior, Predict: func(x []float64) ([]float64, error) { return predict(x), nil },
			Observe: func(_, predictions []float64) (sum float64) {
				for k, v := range predictions {
					sum += logNormal(data[k], v, noise[k])
				}
				return sum
			},
		},
		Truth: sync.OnceValue(func() Truth {
			y := make([]float64, len(data))
			return weighed(prior.Names(), 100_000, func(x []float64, rng *rand.Rand) float64 {
				for k := range y {
					y[k] = data[k] + noise[k]*rng.NormFloat64()
				}
				return invert(x, y) + prior.LogProb(x)
			})
		}),
	}
}

// bentPredictions has 1 to 30 parameters. Each prediction is one of them plus a smooth function of the one before.
func bentPredictions(source rand.Source) Case {
	rng := rand.New(source)
	dim := int(between(rng, 1, 31))
	truth, noise, bends := make([]float64, dim), make([]float64, dim), make([]float64, dim)
	for k := range dim {
		truth[k], noise[k], bends[k] = rng.NormFloat64(), between(rng, 0.02, 0.3), 0.5*rng.NormFloat64()
	}
	shift := func(x []float64, k int) float64 {
		if k == 0 {
			return 0
		}
		return bends[k] * math.Hypot(1, x[k-1])
	}
	return invertible(must(dist.NewPrior(dist.Vector("x", dim, dist.Normal(0, 2)))), truth, noise, func(x []float64) (y []float64) {
		for k, v := range x {
			y = append(y, v+shift(x, k))
		}
		return y
	}, func(x, y []float64) float64 {
		for k := range x {
			x[k] = y[k] - shift(x, k)
		}
		return 0
	})
}

// overDecades has rates under priors of six decades, and observes the product of each with the one before.
func overDecades(source rand.Source) Case {
	rng := rand.New(source)
	dim := 2 + rng.IntN(4)
	truth, noise := make([]float64, dim), make([]float64, dim)
	products := func(x []float64) []float64 {
		y := slices.Clone(x)
		for k := 1; k < dim; k++ {
			y[k] *= x[k-1]
		}
		return y
	}
	for k := range dim {
		truth[k] = between(rng, 0.03, 30)
	}
	for k, v := range products(truth) {
		noise[k] = v * between(rng, 0.02, 0.12)
	}
	return invertible(must(dist.NewPrior(dist.Vector("k", dim, dist.LogUniform(1e-3, 1e3)))), truth, noise, products, func(x, y []float64) (logJacobian float64) {
		for x[0] = y[0]; len(x) > 1; x, y = x[1:], y[1:] {
			x[1], logJacobian = y[1]/x[0], logJacobian-math.Log(math.Abs(x[0]))
		}
		return logJacobian
	})
}

func severalModes(source rand.Source) Case {
	rng := rand.New(source)
	return Mixture(2+rng.IntN(3), 2+rng.IntN(5), rng.Uint64())
}

// peakInHill puts most of the mass in a peak that is five to ten times narrower than the hill, up to one of the hill's sds from its top.
func peakInHill(source rand.Source) Case {
	const hill = 2.0
	rng := rand.New(source)
	dim, width, share := 3+rng.IntN(4), hill/between(rng, 5, 10), 0.7+0.28*rng.Float64()
	centre := make([]float64, dim)
	centre[0] = hill * max(0, 1.5*rng.Float64()-0.5)
	return drawable("", must(dist.NewPrior(dist.Vector("x", dim, dist.Normal(0, 5)))), func(x []float64) float64 {
		peak, wide := math.Log(share), math.Log(1-share)
		for k, v := range x {
			peak, wide = peak+logNormal(v, centre[k], width), wide+logNormal(v, 0, hill)
		}
		return floats.LogSumExp([]float64{peak, wide})
	}, func(x []float64, rng *rand.Rand) {
		isPeak := rng.Float64() < share
		for k := range x {
			if x[k] = hill * rng.NormFloat64(); isPeak {
				x[k] = centre[k] + width*rng.NormFloat64()
			}
		}
	})
}

func fromTilted(m tilted) Case {
	return drawable("", box(len(m.centre), 10), m.logDensity, func(x []float64, _ *rand.Rand) { m.draw(x) })
}

// bentRidge is 10 to 100 times longer than it is wide.
func bentRidge(source rand.Source) Case {
	rng := rand.New(source)
	m := newTilted(2+rng.IntN(5), source)
	floats.Scale(0.5, m.centre)
	m.variances[0], m.variances[1], m.bend = 1, math.Pow(between(rng, 0.01, 0.1), 2), between(rng, 0.05, 0.4)
	m.core, _ = distmv.NewNormal(make([]float64, len(m.centre)), mat.NewDiagDense(len(m.centre), m.variances), source)
	return fromTilted(m)
}

// heavyTails is Student's density, with five to eight degrees of freedom.
func heavyTails(source rand.Source) Case {
	rng := rand.New(source)
	m := newTilted(int(between(rng, 2, 11)), source)
	m.core, _ = distmv.NewStudentsT(make([]float64, len(m.centre)), mat.NewDiagDense(len(m.centre), m.variances), between(rng, 5, 8), source)
	return fromTilted(m)
}

// Tally counts how runs on such problems came out.
type Tally struct {
	Runs, Converged int
	// Wrong counts converged runs that do not match their answer.
	Wrong int
	// Means counts those of converged runs, and Within the ones that lie within the stated accuracy.
	Means, Within int
}

// Add counts a result, and says whether it is wrong and converged.
func (t *Tally) Add(c Case, result *infer.Result) (isWrong bool) {
	if t.Runs++; result.Status != infer.Converged {
		return false
	}
	names, truth := c.Problem.Prior.Names(), c.Truth()
	errors, _ := truth.Deviations(names, result)
	t.Converged, t.Means = t.Converged+1, t.Means+len(errors)
	t.Within += len(slices.DeleteFunc(errors, func(e float64) bool { return e > result.Accuracy }))
	if isWrong = !truth.Allows(truth.Compare(names, result), c.Options); isWrong {
		t.Wrong++
	}
	return isWrong
}
