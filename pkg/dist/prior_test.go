package dist

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/normal"
)

var covariance = [][]float64{{4, 1.2, -0.5}, {1.2, 1, 0.1}, {-0.5, 0.1, 0.25}}

func mustPrior(tb testing.TB, parameters ...Parameter) *Prior {
	tb.Helper()
	prior, err := NewPrior(parameters...)
	if err != nil {
		tb.Fatal(err)
	}
	return prior
}

func mixedPrior(tb testing.TB) *Prior {
	tb.Helper()
	return mustPrior(tb,
		Scalar("tau", Gamma(2, 3)),
		Vector("x", 2, Uniform(-1, 1)),
		Conditional("theta", func(earlier []float64) Distribution { return Truncated(Normal(earlier[1], earlier[0]), 0, inf) }),
		MultiNormal("field", covariance, func(i int, earlier []float64) float64 { return float64(i) * earlier[3] }),
	)
}

// The transform is triangular, so its Jacobian is the product of its diagonal.
func TestPriorDensityIsThatOfItsTransform(t *testing.T) {
	prior, rng := mixedPrior(t), rand.New(rand.NewPCG(1, 1))
	if want := []string{"tau", "x[1]", "x[2]", "theta", "field[1]", "field[2]", "field[3]"}; !slices.Equal(prior.Names(), want) {
		t.Fatalf("the names are %v", prior.Names())
	}
	var x, z, back, above, below [7]float64
	for range 200 {
		for k := range z {
			z[k] = 1.3 * rng.NormFloat64()
		}
		prior.FromNormal(x[:], z[:])
		prior.ToNormal(back[:], x[:])
		want := 0.0
		for k := range z {
			const h = 1e-4
			up, down := z, z
			up[k], down[k] = z[k]+h, z[k]-h
			prior.FromNormal(above[:], up[:])
			prior.FromNormal(below[:], down[:])
			if !slices.Equal(above[:k], x[:k]) || math.Abs(back[k]-z[k]) > 1e-9 {
				t.Fatalf("at z = %v, coordinate %d moves earlier ones or comes back as %g", z, k, back[k])
			}
			want += normal.LogProb(z[k]) - math.Log((above[k]-below[k])/(2*h))
		}
		if got := prior.LogProb(x[:]); math.Abs(got-want) > 1e-5 {
			t.Fatalf("LogProb(%v) = %g, want %g", x, got, want)
		}
	}
	x[0] = -1 // which also leaves theta without a distribution
	if got := prior.LogProb(x[:]); got != -inf {
		t.Errorf("outside the support LogProb is %g", got)
	}
}

func TestMultiNormalDensity(t *testing.T) {
	prior, point := mustPrior(t, MultiNormal("f", covariance, nil)), mat.NewVecDense(3, []float64{1, -2, 0.3})
	var precision mat.Dense
	if err := precision.Inverse(mat.NewDense(3, 3, slices.Concat(covariance...))); err != nil {
		t.Fatal(err)
	}
	want := (math.Log(mat.Det(&precision))-mat.Inner(point, &precision, point))/2 - 3*normal.LogSqrt2Pi
	if got := prior.LogProb(point.RawVector().Data); !near(got, want, 1e-12) {
		t.Errorf("LogProb is %g, want %g", got, want)
	}
	x := make([]float64, 3)
	if prior.FromNormal(x, []float64{inf, inf, inf}); slices.Min(x) != inf {
		t.Errorf("the upper ends are %v", x)
	}
}

func TestMultiNormalTakesASmoothFieldSavedWithSixDecimals(t *testing.T) {
	const n = 60
	kernel := make([][]float64, n)
	for i := range kernel {
		for j := range n {
			kernel[i] = append(kernel[i], math.Round(1e6*math.Exp(-float64((i-j)*(i-j))/200))/1e6)
		}
	}
	prior, factor := mustPrior(t, MultiNormal("f", kernel, nil)), mat.NewDense(n, n, nil)
	for j := range n {
		z := make([]float64, n)
		z[j] = 1
		prior.FromNormal(factor.RawRowView(j), z)
	}
	var got mat.Dense
	if got.Mul(factor.T(), factor); !mat.EqualApprox(&got, mat.NewDense(n, n, slices.Concat(kernel...)), 2e-5) {
		t.Error("the covariance of the draws is not the one given")
	}
}

func TestInterpolantMatchesTheExactQuantileConcurrently(t *testing.T) {
	for name, d := range continuous {
		prior := mustPrior(t, Scalar("x", d))
		lo, hi := d.Support()
		var group sync.WaitGroup
		for start := range 2 {
			group.Go(func() {
				for z := -9 + 0.02*float64(start); z < 9; z += 0.0437 {
					var got [1]float64
					prior.FromNormal(got[:], []float64{z})
					want := d.FromNormal(z)
					if scale := min(want-lo, hi-want, d.FromNormal(z+0.5)-d.FromNormal(z-0.5)); math.Abs(got[0]-want) > 1e-10*scale+1e-15*math.Abs(want) {
						t.Errorf("%s at z = %g: got %.15g, want %.15g", name, z, got[0], want)
						return
					}
				}
			})
		}
		group.Wait()
	}
}

func TestFromNormalDoesNotAllocate(t *testing.T) {
	prior, x, z := mixedPrior(t), make([]float64, 7), make([]float64, 7)
	if n := testing.AllocsPerRun(100, func() { prior.FromNormal(x, z) }); n > 0 {
		t.Errorf("%g allocations a call", n)
	}
}

func TestBadPriors(t *testing.T) {
	ok := Normal(0, 1)
	for want, parameters := range map[string][]Parameter{
		"at least one parameter":        nil,
		"has no name":                   {Scalar("", ok)},
		"the prior of a: normal's sd":   {Scalar("a", Normal(0, -1))},
		"a: no distribution":            {Scalar("a", Distribution{})},
		"b: no distribution":            {Conditional("b", nil)},
		"counts cannot be a prior":      {Scalar("a", Truncated(Poisson(1), 1, 5))},
		"has no elements":               {Vector("x", -1, ok)},
		"two parameters are called x[2": {Vector("x", 2, ok), Scalar("x[2]", ok)},
		"is empty":                      {MultiNormal("f", nil, nil)},
		"not square":                    {MultiNormal("f", [][]float64{{1, 0}, {0}}, nil)},
		"not symmetric":                 {MultiNormal("f", [][]float64{{1, 0.5}, {0, 1}}, nil)},
		"variance in row 2":             {MultiNormal("f", [][]float64{{1, 0}, {0, 0}}, nil)},
		"not positive definite":         {MultiNormal("f", [][]float64{{1, 1.1}, {1.1, 1}}, nil)},
	} {
		if _, err := NewPrior(parameters...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got the error %v, want one with %q", err, want)
		}
	}
}

// BenchmarkFromNormal gives the cost of one parameter.
func BenchmarkFromNormal(b *testing.B) {
	for _, name := range []string{"normal", "uniform", "lognormal", "normal above zero", "half cauchy", "gamma", "beta", "student"} {
		b.Run(name, func(b *testing.B) {
			prior, x, z := mustPrior(b, Scalar("x", continuous[name])), make([]float64, 1), make([]float64, 1)
			for i := 0; b.Loop(); i++ {
				z[0] = float64(i%601)/100 - 3
				prior.FromNormal(x, z)
			}
		})
	}
}
