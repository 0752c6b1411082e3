package dist

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/normal"
)

func TestLaplaceFollowsItsFormula(t *testing.T) {
	d, want := Laplace(1, 0.5), distuv.Laplace{Mu: 1, Scale: 0.5}
	for _, p := range []float64{1e-200, 1e-9, 0.2, 0.4999, 0.5, 0.7, 0.999} {
		x, z := 1+0.5*math.Log(2*p), normal.Quantile(p)
		if p > 0.5 {
			x = 1 - 0.5*math.Log(2*(1-p))
		}
		if !near(d.FromNormal(z), x, 1e-9) || math.Abs(d.ToNormal(x)-z) > 1e-9 || !near(d.LogProb(x)+1, want.LogProb(x)+1, 1e-12) {
			t.Errorf("at the quantile %g, which is %g: got %g, the score %g and the log density %g", p, x, d.FromNormal(z), d.ToNormal(x), d.LogProb(x))
		}
	}
	if Laplace(0, 0).Err() == nil || Laplace(inf, 1).Err() == nil {
		t.Error("impossible arguments pass")
	}
}

func TestAMixtureOfDensitiesIsTheirWeightedSum(t *testing.T) {
	d := Mixture(0.1, Normal(5, 10), Normal(0, 1))
	wide, narrow := distuv.Normal{Mu: 5, Sigma: 10}, distuv.UnitNormal
	for _, x := range []float64{-60, -2, 0, 0.3, 4, 40} {
		z := normal.Quantile(0.1*wide.CDF(x) + 0.9*narrow.CDF(x))
		if !near(d.LogProb(x), math.Log(0.1*wide.Prob(x)+0.9*narrow.Prob(x)), 1e-12) || !near(d.ToNormal(x), z, 1e-6) || math.Abs(d.FromNormal(z)-x) > 1e-5 {
			t.Errorf("at %g: got the log density %g, the score %g (want %g) and the quantile %g", x, d.LogProb(x), d.ToNormal(x), z, d.FromNormal(z))
		}
	}
	if Mixture(1.1, Normal(0, 1), Normal(0, 1)).Err() == nil || Mixture(0.5, Normal(0, 1), Normal(0, -1)).Err() == nil {
		t.Error("impossible arguments pass")
	}
}

func TestAPointMassAddsToCountsAndDisplacesADensity(t *testing.T) {
	counts, amounts := Mixture(0.3, Point(0), Poisson(2)), Mixture(0.3, Point(0), Exponential(2))
	nested := Mixture(0.5, Normal(0, 1), Mixture(0.4, Point(1), Normal(0, 1)))
	for _, c := range []struct {
		d       Distribution
		x, want float64
	}{
		{counts, 0, 0.3 + 0.7*math.Exp(-2)}, {counts, 3, 0.7 * math.Exp(-2) * 8 / 6}, {counts, 0.5, 0},
		{amounts, 0, 0.3}, {amounts, 1, 0.7 * 2 * math.Exp(-2)}, {Mixture(0, Point(0), Exponential(2)), 0, 0},
		{nested, 1, 0.2}, {nested, 2, 0.8 * distuv.UnitNormal.Prob(2)},
	} {
		if got := math.Exp(c.d.LogProb(c.x)); !near(got, c.want, 1e-12) {
			t.Errorf("at %g: got %g, want %g", c.x, got, c.want)
		}
	}
	if x := amounts.FromNormal(normal.Quantile(0.29)); x != 0 || !near(normal.CDF(amounts.ToNormal(0)), 0.3, 1e-12) {
		t.Errorf("the 29%% quantile is %g, and 0 has the score %g", x, amounts.ToNormal(0))
	}
	const n = 20_000
	zeros, rng := 0.0, rand.New(rand.NewPCG(1, 1))
	for range n {
		if counts.Rand(rng) == 0 {
			zeros++
		}
	}
	if want := 0.3 + 0.7*math.Exp(-2); math.Abs(zeros/n-want) > 0.015 {
		t.Errorf("%g of the draws are 0, want %g", zeros/n, want)
	}
}
