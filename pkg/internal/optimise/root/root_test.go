package root

import (
	"math"
	"testing"
)

func TestIncreasingFindsTheZero(t *testing.T) {
	for name, c := range map[string]struct {
		f           func(x float64) (float64, float64)
		start, want float64
	}{
		"smooth":          {func(x float64) (float64, float64) { return math.Exp(x) - 2, math.Exp(x) }, 40, math.Ln2},
		"Newton diverges": {func(x float64) (float64, float64) { return math.Atan(x - 1), 1 / (1 + (x-1)*(x-1)) }, 30, 1},
		"flat start":      {func(x float64) (float64, float64) { return x*x*x - 8, 3 * x * x }, 0, 2},
		"no slope":        {func(x float64) (float64, float64) { return x - 3, math.NaN() }, 0, 3},
		"tiny zero":       {func(x float64) (float64, float64) { return math.Expm1(x) - 1e-200, math.Exp(x) }, 0.5, 1e-200},
	} {
		if got := Increasing(c.f, -50, 50, c.start, 0); !(math.Abs(got/c.want-1) < 1e-11) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}
