package sobol

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/stat"
)

func TestEveryAxisIsStratified(t *testing.T) {
	const n, dim = 256, 300
	points := Uniform(n, dim, rand.New(rand.NewPCG(1, 1)))
	for j := range dim {
		var taken [n]bool
		for _, u := range points {
			if taken[int(u[j]*n)] {
				t.Fatalf("axis %d has two points in the interval of %v", j, u[j])
			}
			taken[int(u[j]*n)] = true
		}
	}
}

func TestTheFirstTwoAxesFillEveryBox(t *testing.T) {
	const n = 256
	points := Uniform(n, 2, rand.New(rand.NewPCG(1, 2)))
	for columns := 1.0; columns <= n; columns *= 2 {
		boxes := map[[2]int]bool{}
		for _, u := range points {
			boxes[[2]int{int(u[0] * columns), int(u[1] * n / columns)}] = true
		}
		if len(boxes) != n {
			t.Errorf("with %g columns, %d of %d boxes hold a point", columns, len(boxes), n)
		}
	}
}

func TestIntegralsAreUnbiasedAndBeatIndependentDraws(t *testing.T) {
	const n, dim, repeats, slope = 512, 8, 200, 0.2
	rng := rand.New(rand.NewPCG(1, 3))
	estimates := make([]float64, repeats)
	for r := range estimates {
		for _, z := range Normal(n, dim, rng) {
			estimates[r] += math.Exp(slope*dim*stat.Mean(z, nil)-slope*slope*dim/2) / n
		}
	}
	mean, deviation := stat.MeanStdDev(estimates, nil)
	independent := math.Sqrt(math.Expm1(slope*slope*dim) / n)
	if math.Abs(mean-1) > 4*deviation/math.Sqrt(repeats) || deviation > independent/3 {
		t.Errorf("the estimates of 1 are %v ± %v, and independent draws give ± %v", mean, deviation, independent)
	}
}
