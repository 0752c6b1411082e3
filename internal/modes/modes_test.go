package modes

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"
)

// A shape turns a standard normal point into a draw. It returns the log of the factor by which the density changes there, or NaN.
type shape func(z []float64, rng *rand.Rand) float64

// drawsOf gives the draws uneven weights, which cost a fifth of the sample size.
func drawsOf(s shape, n, dim int, seed uint64) []Draw {
	rng, draws := rand.New(rand.NewPCG(seed, 1)), make([]Draw, n)
	for i := range draws {
		z := make([]float64, dim)
		for j := range z {
			z[j] = rng.NormFloat64()
		}
		logDensity := -floats.Dot(z, z) / 2
		draws[i] = Draw{Place: z, LogDensity: logDensity + s(z, rng), Weight: math.Exp(0.5 * rng.NormFloat64())}
	}
	return draws
}

// mixture moves shares of the draws to centres, which are padded with zeros.
func mixture(shares []float64, centres ...[]float64) shape {
	return func(z []float64, rng *rand.Rand) float64 {
		k := 0
		for u := rng.Float64() - shares[0]; u > 0; u -= shares[k] {
			k++
		}
		floats.Add(z[:len(centres[k])], centres[k])
		return math.Log(shares[k])
	}
}

func diagonal(dim int, length float64) []float64 {
	centre := make([]float64, dim)
	floats.AddConst(length/math.Sqrt(float64(dim)), centre)
	return centre
}

func TestModesAreFoundWithTheirShares(t *testing.T) {
	for name, c := range map[string]struct {
		n, dim  int
		shares  []float64
		centres [][]float64
	}{
		"four corners":             {2500, 4, []float64{0.4, 0.3, 0.2, 0.1}, [][]float64{nil, {9}, {0, 9}, {9, 9}}},
		"a small far one":          {2500, 8, []float64{0.98, 0.02}, [][]float64{nil, {0, 0, 12}}},
		"a small one off the axes": {2500, 16, []float64{0.97, 0.03}, [][]float64{nil, diagonal(16, 12)}},
		"twins off the axes":       {2500, 16, []float64{0.55, 0.45}, [][]float64{nil, diagonal(16, 8)}},
		"close twins":              {2500, 1, []float64{0.55, 0.45}, [][]float64{nil, {5.5}}},
		"few draws in many axes":   {150, 300, []float64{0.6, 0.4}, [][]float64{nil, {0, 12}}},
	} {
		for seed := range uint64(3) {
			found := Find(drawsOf(mixture(c.shares, c.centres...), c.n, c.dim, seed))
			if len(found) != len(c.shares) {
				t.Errorf("%s, seed %d: %d modes, want %d", name, seed, len(found), len(c.shares))
				continue
			}
			for k, want := range c.shares {
				if math.Abs(found[k].Share-want) > 4*math.Sqrt(1.3*want*(1-want)/float64(c.n)) {
					t.Errorf("%s, seed %d: mode %d has the share %.3f, want %g", name, seed, k, found[k].Share, want)
				}
			}
		}
	}
}

func TestOneConnectedMassHasNoModes(t *testing.T) {
	for name, s := range map[string]shape{
		"normal": func([]float64, *rand.Rand) float64 { return 0 },
		"ridge":  func(z []float64, _ *rand.Rand) float64 { z[1] = z[0] + 1e-4*z[1]; return 0 },
		"banana": func(z []float64, _ *rand.Rand) float64 { z[1] = z[0]*z[0] + 0.02*z[1]; return math.NaN() },
		"funnel": func(z []float64, _ *rand.Rand) float64 { floats.Scale(math.Exp(1.5*z[0]), z[1:]); return math.NaN() },
		"step":   func(z []float64, _ *rand.Rand) float64 { z[1] = math.Tanh(4*z[0]) + 0.02*z[1]; return 0 },
		"cauchy": func(z []float64, rng *rand.Rand) float64 { floats.Scale(1/rng.NormFloat64(), z); return math.NaN() },
		"whole":  func(z []float64, _ *rand.Rand) float64 { z[0] = math.Round(z[0]); return math.NaN() },
		"ring": func(z []float64, rng *rand.Rand) float64 {
			floats.Scale((1+0.005*rng.NormFloat64())/math.Hypot(z[0], z[1]), z[:2])
			return math.NaN()
		},
	} {
		for seed, size := range [][2]int{{2500, 2}, {2500, 6}, {120, 3}, {40, 200}} {
			if name == "step" && size[0] < 1000 { // So few draws may leave the riser empty, and then show two modes to any eye.
				continue
			}
			if found := Find(drawsOf(s, size[0], size[1], uint64(seed))); found != nil {
				t.Errorf("%s, %d draws in %d dimensions: %d modes", name, size[0], size[1], len(found))
			}
		}
	}
}

func TestAHeavyDrawIsNoMode(t *testing.T) {
	draws := drawsOf(mixture([]float64{1}, nil), 2000, 3, 1)
	draws[0].Place[0], draws[0].Weight = 15, 200
	if found := Find(draws); found != nil || Find(nil) != nil || Find(draws[:1]) != nil {
		t.Errorf("found %d modes", len(found))
	}
}
