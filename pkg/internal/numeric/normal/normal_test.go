package normal

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/floats/scalar"
	"gonum.org/v1/gonum/integrate/quad"
)

func TestLogCDFMatchesQuadrature(t *testing.T) {
	for _, z := range []float64{-1, -3, -8.5, -20, -36.9, -37.1, -100, -1e4} {
		// CDF(z) = density(z) ∫ exp(zt - t²/2) dt over t > 0.
		ratio := quad.Fixed(func(t float64) float64 { return math.Exp(z*t - t*t/2) }, 0, -40/z, 200, nil, 0)
		if got, want := LogCDF(z), LogProb(z)+math.Log(ratio); !scalar.EqualWithinRel(got, want, 1e-13) {
			t.Errorf("LogCDF(%g) = %v, want %v", z, got, want)
		}
	}
}

func TestQuantilesInvertTheCDF(t *testing.T) {
	for _, z := range []float64{-1e150, -1e4, -38, -37.05, -36, -9, -1, -0.01, 0.3, 5, 9, 30} {
		if got := QuantileLog(LogCDF(z)); !scalar.EqualWithinRel(got, z, 1e-13) {
			t.Errorf("QuantileLog(LogCDF(%g)) = %v", z, got)
		}
		if z > -37.5 && z < 1 {
			if got := -Quantile(Survival(-z)); !scalar.EqualWithinRel(got, -z, 1e-13) {
				t.Errorf("-Quantile(Survival(%g)) = %v", -z, got)
			}
		}
	}
}

func TestEdges(t *testing.T) {
	inf := math.Inf(1)
	got := []float64{Quantile(0), Quantile(1), QuantileLog(-inf), QuantileLog(0), LogCDF(-inf), LogCDF(inf)}
	for i, want := range []float64{-inf, inf, -inf, inf, -inf, 0} {
		if got[i] != want {
			t.Errorf("edge %d is %v, want %v", i, got[i], want)
		}
	}
	for i, v := range []float64{Quantile(-1), Quantile(2), Quantile(math.NaN()), QuantileLog(1), QuantileLog(math.NaN())} {
		if !math.IsNaN(v) {
			t.Errorf("invalid argument %d gave %v, want NaN", i, v)
		}
	}
}
