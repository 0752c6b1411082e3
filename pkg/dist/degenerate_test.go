package dist_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/stat/distmv"

	"github.com/knothe-maps/knothe/pkg/dist"
)

func TestFractionsAndWholeNumbersMatchTheirClosedForms(t *testing.T) {
	const draws = 20000
	concentrations := []float64{0.5, 2, 1.5}
	prior, err := dist.NewPrior(dist.Dirichlet("w", concentrations), dist.Integer("n", -1, 2))
	if err != nil {
		t.Fatal(err)
	}
	rng, exact := rand.New(rand.NewPCG(1, 1)), distmv.NewDirichlet(concentrations, nil)
	x, back, squares, shares := make([]float64, 4), make([]float64, 4), make([]float64, 3), map[float64]float64{}
	for range draws {
		z := []float64{rng.NormFloat64(), rng.NormFloat64(), 0, rng.NormFloat64()}
		prior.FromNormal(x, z)
		prior.ToNormal(back, x)
		if math.Abs(back[0]-z[0])+math.Abs(back[1]-z[1]) > 1e-6 || !(math.Abs(prior.LogProb(x)-exact.LogProb(x[:3])+math.Log(4)) < 1e-6) {
			t.Fatalf("%v gives %v, and back %v, with the log-density %g", z, x, back, prior.LogProb(x))
		}
		shares[x[3]] += 1.0 / draws
		for k := range squares {
			squares[k] += x[k] * x[k] / draws
		}
	}
	for k, a := range concentrations {
		if want := a * (a + 1) / 20; math.Abs(squares[k]/want-1) > 0.05 {
			t.Errorf("w[%d]² has the mean %g, want %g", k+1, squares[k], want)
		}
	}
	for n := -1.0; n <= 2; n++ {
		if math.Abs(shares[n]-0.25) > 0.012 || len(shares) != 4 {
			t.Errorf("the shares are %v", shares)
		}
	}
}
