package dist

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/normal"
)

var inf = math.Inf(1)

func near(got, want, relative float64) bool {
	return got == want || math.Abs(got-want) <= relative*math.Abs(want)
}

var continuous = map[string]Distribution{
	"uniform":            Uniform(0, 2),
	"uniform to zero":    Uniform(-3e-11, 0),
	"loguniform":         LogUniform(1e-6, 1e3),
	"normal":             Normal(3, 2),
	"lognormal":          LogNormal(-1, 0.7),
	"exponential":        Exponential(5),
	"gamma":              Gamma(2.5, 3),
	"gamma, small shape": Gamma(0.2, 1e-3),
	"gamma, large shape": Gamma(4000, 2),
	"beta":               Beta(2, 5),
	"beta, horned":       Beta(0.5, 0.7),
	"beta, narrow":       Beta(300, 40000),
	"student":            StudentT(3, 1, 2),
	"student, heavy":     StudentT(0.8, 0, 1),
	"student, light":     StudentT(1e7, 0, 1),
	"cauchy":             Cauchy(-1, 2),
	"normal above zero":  Truncated(Normal(2, 1), 0, inf),
	"half normal":        Truncated(Normal(0, 1), -inf, 0),
	"normal, far tail":   Truncated(Normal(-50, 1), 0, inf),
	"normal, far slice":  Truncated(Normal(45, 1), -1, 0),
	"half cauchy":        Truncated(Cauchy(0, 5), 0, inf),
	"cauchy, sliver":     Truncated(Cauchy(0, 1e9), 0, 1),
	"gamma, cut":         Truncated(Gamma(2, 1), -5, 3),
	"student, cut":       Truncated(StudentT(4, 1, 1), 0, 7),
}

func TestAgreesWithGonum(t *testing.T) {
	type reference interface {
		LogProb(x float64) float64
		Quantile(p float64) float64
	}
	for name, want := range map[string]reference{
		"uniform":            distuv.Uniform{Min: 0, Max: 2},
		"normal":             distuv.Normal{Mu: 3, Sigma: 2},
		"lognormal":          distuv.LogNormal{Mu: -1, Sigma: 0.7},
		"exponential":        distuv.Exponential{Rate: 5},
		"gamma":              distuv.Gamma{Alpha: 2.5, Beta: 3},
		"gamma, small shape": distuv.Gamma{Alpha: 0.2, Beta: 1e-3},
		"beta":               distuv.Beta{Alpha: 2, Beta: 5},
		"beta, horned":       distuv.Beta{Alpha: 0.5, Beta: 0.7},
		"student":            distuv.StudentsT{Nu: 3, Mu: 1, Sigma: 2},
		"cauchy":             distuv.StudentsT{Nu: 1, Mu: -1, Sigma: 2},
	} {
		for _, p := range []float64{0.01, 0.2, 0.45, 0.7, 0.99} {
			x := want.Quantile(p)
			if got := continuous[name].FromNormal(normal.Quantile(p)); !near(got, x, 1e-9) {
				t.Errorf("%s: quantile %g is %g, want %g", name, p, got, x)
			}
			if got := continuous[name].LogProb(x); !near(got, want.LogProb(x), 1e-11) {
				t.Errorf("%s: LogProb(%g) = %g, want %g", name, x, got, want.LogProb(x))
			}
		}
	}
}

// logMassBeyond integrates the density from x to an end of the support, by the
// trapezoid rule after a doubly exponential change of variable.
func logMassBeyond(d Distribution, x, end float64) float64 {
	const step = 1.0 / 128
	atX, sum := d.LogProb(x), 0.0
	for s := -6.0; s < 6; s += step {
		stretch, slope := math.Exp(math.Pi/2*math.Sinh(s)), math.Pi/2*math.Cosh(s)
		at, weight := end+(x-end)/(1+1/stretch), math.Abs(x-end)/(2+stretch+1/stretch)
		if math.IsInf(end, 0) {
			at, weight = x+math.Copysign((1+math.Abs(x))*stretch, end), (1+math.Abs(x))*stretch
		}
		if term := math.Exp(d.LogProb(at)-atX) * weight * slope * step; finite(term) {
			sum += term
		}
	}
	return atX + math.Log(sum)
}

// resolved reports whether x is far enough from the ends of float64 and of the
// support for its digits to tell its probability.
func resolved(x, end float64) bool {
	return math.Abs(x) < 1e200 && math.Abs(x-end) > max(1e-4*math.Abs(x), 1e-200)
}

func TestQuantilesMatchQuadratureInBothTails(t *testing.T) {
	for name, d := range continuous {
		lo, hi := d.Support()
		for _, z := range []float64{-60, -30, -12, -7, -3, -0.5, 0, 1, 3, 7, 12, 30, 60} {
			x, end := d.FromNormal(z), lo
			if z > 0 {
				end = hi
			}
			if !(x >= lo && x <= hi) {
				t.Fatalf("%s: FromNormal(%g) = %g lies outside the support", name, z, x)
			}
			// Quadrature cannot follow a pole at a bound other than zero.
			if !resolved(x, end) || (name == "beta, horned" && z > 0) {
				continue
			}
			if got, want := logMassBeyond(d, x, end), normal.LogCDF(-math.Abs(z)); math.Abs(got-want) > 1e-9*(1+z*z) {
				t.Errorf("%s: beyond FromNormal(%g) = %g lies the log mass %.12g, want %.12g", name, z, x, got, want)
			}
			if back := d.ToNormal(x); math.Abs(back-z) > 1e-10*(1+math.Abs(z)) {
				t.Errorf("%s: z = %g comes back as %.15g", name, z, back)
			}
		}
	}
}

func TestClosedFormsFarOut(t *testing.T) {
	tail := normal.CDF(-30)
	for name, c := range map[string]struct{ got, want float64 }{
		"uniform":              {Uniform(-1, 0).FromNormal(30), -tail},
		"gamma of shape 1":     {Gamma(1, 2).FromNormal(200), -normal.LogCDF(-200) / 2},
		"gamma near zero":      {Gamma(2, 1).FromNormal(-30), math.Sqrt(2 * tail)},
		"beta(3, 1)":           {Beta(3, 1).FromNormal(-30), math.Cbrt(tail)},
		"student of 1 df":      {StudentT(1, 0, 1).FromNormal(30), 1 / (math.Pi * tail)},
		"student of 2 df":      {StudentT(2, 0, 1).FromNormal(-30), -1 / math.Sqrt(2*tail)},
		"student near its loc": {StudentT(1, 0, 1).FromNormal(1e-20), 1e-20 * math.Sqrt(math.Pi/2)},
		"half normal":          {Truncated(Normal(0, 1), 0, inf).FromNormal(-30), tail * math.Sqrt(math.Pi/2)},
		"memoryless":           {Truncated(Exponential(1), 2000, inf).FromNormal(0), 2000 + math.Ln2},
		"truncated twice":      {Truncated(Truncated(Uniform(0, 10), 2, 9), -1, 4).FromNormal(0), 3},
		"infinite df":          {StudentT(inf, 1, 2).FromNormal(3), 7},
		"cauchy's log density": {Cauchy(0, 1).LogProb(1e200), -math.Log(math.Pi) - 400*math.Ln10},
		"huge shape":           {Gamma(1e12, 1e12).FromNormal(2) - 1, 2e-6 + 1e-12},
	} {
		tolerance := 1e-11
		if name == "huge shape" { // x - 1 keeps few digits
			tolerance = 1e-7
		}
		if !near(c.got, c.want, tolerance) {
			t.Errorf("%s: got %.15g, want %.15g", name, c.got, c.want)
		}
	}
}

func TestEndsOfTheSupport(t *testing.T) {
	for name, d := range continuous {
		lo, hi := d.Support()
		if d.FromNormal(-inf) != lo || d.FromNormal(inf) != hi || d.ToNormal(lo) != -inf || d.ToNormal(hi) != inf {
			t.Errorf("%s: the ends of z and of [%g, %g] do not match", name, lo, hi)
		}
		if d.LogProb(lo-1) != -inf || d.LogProb(hi+1) != -inf || !math.IsNaN(d.LogProb(math.NaN())) {
			t.Errorf("%s has density outside [%g, %g]", name, lo, hi)
		}
	}
	if x := Gamma(1e-3, 1e-3).FromNormal(-1); !(x > 0) {
		t.Errorf("a vague gamma gave %g, which cannot serve as a scale", x)
	}
}

func TestRandomArgumentsGiveRisingInvertibleQuantiles(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	scale := func() float64 { return math.Exp(2.5 * rng.NormFloat64()) }
	for range 400 {
		a, b := scale(), scale()
		for _, d := range []Distribution{
			Gamma(a, b), Beta(a, b), StudentT(a, 0, b), Truncated(Normal(rng.NormFloat64(), a), 0, b),
			Truncated(Gamma(a, 1), b, inf), Truncated(LogNormal(0, min(a, 5)), b, 2*b),
		} {
			lo, hi := d.Support()
			last := lo
			for z := -9 + rng.Float64(); z < 9; z += 1.5 {
				x := d.FromNormal(z)
				if !(x >= last && x <= hi) {
					t.Fatalf("%+v: FromNormal(%g) = %g, after %g", d, z, x, last)
				}
				if back := d.ToNormal(x); resolved(x, lo) && resolved(x, hi) && math.Abs(back-z) > 1e-7 {
					t.Fatalf("%T %+v: z = %g comes back as %g", d.family, d, z, back)
				}
				last = x
			}
		}
	}
}

var counts = map[string]struct {
	d              Distribution
	mean, variance float64
}{
	"poisson":                  {Poisson(3.5), 3.5, 3.5},
	"poisson, large":           {Poisson(2500), 2500, 2500},
	"binomial":                 {Binomial(12, 0.3), 3.6, 2.52},
	"binomial, large":          {Binomial(1e9, 2e-6), 2000, 2000 * (1 - 2e-6)},
	"negative binomial":        {NegativeBinomial(20, 0.7), 20, 20 + 400/0.7},
	"negative binomial, tight": {NegativeBinomial(7, 1e13), 7, 7},
	"zero-truncated poisson":   {Truncated(Poisson(1), 1, inf), 1 / (1 - 1/math.E), 2/(1-1/math.E) - 1/((1-1/math.E)*(1-1/math.E))},
	"truncated binomial":       {Truncated(Binomial(3, 0.5), 0.5, 2.5), 1.5, 0.25},
}

func TestCountsHaveUnitMassTheirMomentsAndTheirQuantiles(t *testing.T) {
	for name, c := range counts {
		var mass, mean, variance float64
		for k := range 5000 {
			x := float64(k)
			p := math.Exp(c.d.LogProb(x))
			if middle := mass + p/2; p > 1e-6 {
				if got := c.d.FromNormal(normal.Quantile(middle)); got != x {
					t.Fatalf("%s: the quantile %g is %g, want %g", name, middle, got, x)
				}
			}
			mass, mean, variance = mass+p, mean+p*x, variance+p*(x-c.mean)*(x-c.mean)
			if got := normal.CDF(c.d.ToNormal(x)); math.Abs(got-mass) > 1e-9 {
				t.Fatalf("%s: P(X ≤ %d) = %.12g, want %.12g", name, k, got, mass)
			}
		}
		if !near(mass, 1, 1e-9) || !near(mean, c.mean, 1e-9) || !near(variance, c.variance, 1e-9) {
			t.Errorf("%s has the mass %.12g, mean %.12g and variance %.12g", name, mass, mean, variance)
		}
		if c.d.LogProb(1.5) != -inf || c.d.LogProb(-1) != -inf {
			t.Errorf("%s allows a value that is no count", name)
		}
	}
}

func TestRandHasTheRightMoments(t *testing.T) {
	rng, draws := rand.New(rand.NewPCG(3, 4)), make([]float64, 10_000)
	for name, c := range counts {
		for i := range draws {
			draws[i] = c.d.Rand(rng)
		}
		mean, variance := stat.MeanVariance(draws, nil)
		if math.Abs(mean-c.mean) > 5*math.Sqrt(c.variance/float64(len(draws))) || !near(variance, c.variance, 0.2) {
			t.Errorf("%s: draws have the mean %g and variance %g, want %g and %g", name, mean, variance, c.mean, c.variance)
		}
	}
}

func TestCountsThatAreCertain(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 6))
	for _, c := range []struct {
		d     Distribution
		count float64
	}{{Poisson(0), 0}, {NegativeBinomial(0, 2), 0}, {Binomial(0, 0.5), 0}, {Binomial(5, 0), 0}, {Binomial(5, 1), 5}} {
		if c.d.LogProb(c.count) != 0 || c.d.LogProb(2) != -inf || c.d.Rand(rng) != c.count || c.d.FromNormal(-2) != c.count || c.d.FromNormal(2) != c.count {
			t.Errorf("%T %+v is not certain to be %g", c.d.family, c.d.args, c.count)
		}
	}
}

func TestImpossibleArguments(t *testing.T) {
	rng := rand.New(rand.NewPCG(7, 8))
	for want, d := range map[string]Distribution{
		"uniform's hi must be finite and above its lo, but is 1": Uniform(2, 1),
		"uniform's lo":                   Uniform(-inf, 1),
		"loguniform's lo":                LogUniform(0, 1),
		"normal's sd":                    Normal(0, 0),
		"normal's mean":                  Normal(math.NaN(), 1),
		"lognormal's sdlog":              LogNormal(0, -1),
		"exponential's rate":             Exponential(-1),
		"gamma's shape":                  Gamma(0, 1),
		"gamma's rate":                   Truncated(Gamma(1, inf), 0, 1),
		"beta's b":                       Beta(1, 0),
		"student_t's df":                 StudentT(0, 0, 1),
		"cauchy's scale":                 Cauchy(0, -2),
		"poisson's mean":                 Poisson(-1e-9),
		"binomial's n":                   Binomial(2.5, 0.5),
		"binomial's p":                   Binomial(2, 1.5),
		"negative_binomial's dispersion": NegativeBinomial(1, 0),
		"truncated's hi":                 Truncated(Normal(0, 1), 1, 1),
		"probability between":            Truncated(Uniform(0, 1), 2, 3),
		"between truncated's":            Truncated(Poisson(1), 0.2, 0.8),
	} {
		if err := d.Err(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got the error %v, want one with %q", err, want)
		}
		for _, value := range []float64{d.LogProb(1), d.FromNormal(0), d.FromNormal(inf), d.ToNormal(1), d.Rand(rng)} {
			if !math.IsNaN(value) {
				t.Errorf("%s: got %g, want NaN", want, value)
			}
		}
	}
}

func FuzzDistribution(f *testing.F) {
	f.Add(uint8(0), 2.0, 3.0, 0.5, 4.0, 1.0)
	f.Add(uint8(5), 1e9, 1e-9, -1.0, inf, -40.0)
	f.Fuzz(func(t *testing.T, kind uint8, a, b, lo, hi, z float64) {
		all := []Distribution{
			Gamma(a, b), Beta(a, b), StudentT(a, 0, b), Normal(a, b), LogNormal(a, b), LogUniform(a, b), Uniform(a, b),
			Cauchy(a, b), Exponential(a), Poisson(a), Binomial(a, b), NegativeBinomial(a, b),
		}
		d := all[int(kind/2)%len(all)]
		if kind%2 == 1 {
			d = Truncated(d, lo, hi)
		}
		usual := func(v float64) bool { return v == 0 || (math.Abs(v) > 1e-12 && math.Abs(v) < 1e12) }
		if d.Err() != nil || !usual(a) || !usual(b) || !(math.Abs(z) < 1e3) {
			return
		}
		least, most := d.Support()
		if x := d.FromNormal(z); !(x >= least && x <= most) || math.IsNaN(d.LogProb(x)) {
			t.Errorf("%T %+v: FromNormal(%g) = %g, with the log density %g", d.family, d, z, x, d.LogProb(x))
		}
	})
}
