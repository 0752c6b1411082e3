package rhat

import (
	"math"
	"math/rand/v2"
	"testing"
)

func TestEachWayOfDisagreeingIsFound(t *testing.T) {
	const chains, steps = 8, 200
	for name, c := range map[string]struct {
		change    func(chain, step int, v float64) float64
		low, high float64
	}{
		"agreeing":    {func(_, _ int, v float64) float64 { return v }, 1, 1.01},
		"heavy tails": {func(_, _ int, v float64) float64 { return math.Sinh(5 * v) }, 1, 1.01},
		// Means of ±1 add a variance of 16/15 to that of 1.
		"apart":    {func(chain, _ int, v float64) float64 { return v + float64(2*(chain%2)-1) }, 1.35, 1.5},
		"drifting": {func(_, step int, v float64) float64 { return v + 3*float64(step)/steps }, 1.15, 1.3},
		"wider":    {func(chain, _ int, v float64) float64 { return v * float64(1+3*(chain%2)) }, 1.15, 1.35},
		"stuck":    {func(chain, _ int, _ float64) float64 { return float64(chain) }, 100, 1000},
	} {
		rng := rand.New(rand.NewPCG(1, 1))
		got := Worst(chains, steps, 1, func(chain, step, _ int) float64 { return c.change(chain, step, rng.NormFloat64()) })
		if !(got >= c.low && got <= c.high) {
			t.Errorf("%s: R-hat is %g, want %g to %g", name, got, c.low, c.high)
		}
	}
}
