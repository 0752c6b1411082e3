package rounding

import (
	"math"
	"math/rand/v2"
	"testing"
)

func TestStep(t *testing.T) {
	tenths := func(z float64) float64 { return math.Round(10*z) / 10 }
	for name, c := range map[string]struct {
		record      func(i int, z float64) float64
		least, most float64
	}{
		"exact":       {func(_ int, z float64) float64 { return z }, 0, 0},
		"constant":    {func(int, float64) float64 { return 3 }, 0, 0},
		"tenths":      {func(_ int, z float64) float64 { return tenths(z) }, 0.0999, 0.1001},
		"other units": {func(_ int, z float64) float64 { return 32 + math.Pi*tenths(z) }, 0.314, 0.315},
		"two values":  {func(_ int, z float64) float64 { return math.Copysign(2.5, z) }, 5, 5},
		"a few averages": {func(i int, z float64) float64 {
			if i%20 == 0 {
				return z
			}
			return tenths(z)
		}, 0.0999, 0.1001},
		"an atom at zero": {func(_ int, z float64) float64 { return max(0, z) }, 0.005, 0.03},
	} {
		rng, values := rand.New(rand.NewPCG(1, 1)), make([]float64, 1000)
		for i := range values {
			values[i] = c.record(i, rng.NormFloat64())
		}
		if got := Step(values); !(got >= c.least && got <= c.most) {
			t.Errorf("%s: the step is %v, want %v to %v", name, got, c.least, c.most)
		}
	}
}
