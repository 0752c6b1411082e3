package warp

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/diff/fd"
	"gonum.org/v1/gonum/stat"
)

func TestFitUndoesCommonTransformsOfANormal(t *testing.T) {
	for name, transform := range map[string]func(float64) float64{
		"linear":      func(z float64) float64 { return 1e6 + 3*z },
		"lognormal":   func(z float64) float64 { return math.Exp(1.5 * z) },
		"left skew":   func(z float64) float64 { return 7 - math.Exp(-z) },
		"heavy tails": func(z float64) float64 { return math.Sinh(2 * z) },
		"bounded":     math.Tanh,
	} {
		rng := rand.New(rand.NewPCG(1, 1))
		normals, values, warped := make([]float64, 2000), make([]float64, 2000), make([]float64, 2000)
		for i := range values {
			normals[i] = rng.NormFloat64()
			values[i] = transform(normals[i])
		}
		w := Fit(values, 0)
		for i, x := range values {
			warped[i] = w.ToNormal(x)
		}
		if correlation := stat.Correlation(warped, normals, nil); !w.Valid() || !(correlation > 0.995) || math.Abs(stat.StdDev(warped, nil)-1) > 0.03 {
			t.Errorf("%s: %+v gives a correlation of %v", name, w, correlation)
		}
	}
}

func TestInverseAndSlope(t *testing.T) {
	for _, w := range []Warp{
		{Low: 1, High: 1, Width: 0.3, Shift: 0.5, Scale: 2},
		{Low: -2, High: 5, Width: 0.01, Scale: 0.7},
		{Width: 0.01, Scale: 3, Least: -1, Most: 200},
	} {
		for _, x := range []float64{-1e4, -2.001, 0, 1, 4.9, 300} {
			if back := w.FromNormal(w.ToNormal(x)); math.Abs(back-x) > 1e-11*(1+math.Abs(x)) {
				t.Errorf("%+v: %v came back as %v", w, x, back)
			}
			slope := fd.Derivative(w.ToNormal, x, &fd.Settings{Formula: fd.Central, Step: 1e-6 * (1 + math.Abs(x))})
			if got := w.LogSlope(x); !(math.Abs(got-math.Log(slope)) < 1e-6) {
				t.Errorf("%+v: the log-slope at %v is %v, want %v", w, x, got, math.Log(slope))
			}
		}
		farthest := 2000.0
		if w.Least < w.Most {
			farthest = 710 * fenceSteepness
		}
		if y, logSlope := w.ToNormal(math.MaxFloat64), w.LogSlope(-math.MaxFloat64); !(y < farthest && logSlope > -2000) {
			t.Errorf("%+v: the largest number gives %v, with log-slope %v", w, y, logSlope)
		}
	}
}

func TestAStrayNormalValueStaysNearTheData(t *testing.T) {
	rng, values := rand.New(rand.NewPCG(2, 2)), make([]float64, 1000)
	for i := range values {
		values[i] = math.Exp(3 * rng.NormFloat64())
	}
	w, most := Fit(values, 0), slices.Max(values)
	if low, high := w.FromNormal(-12), w.FromNormal(12); low < -6*most || high > 6*most {
		t.Errorf("data up to %g, but draws from %g to %g", most, low, high)
	}
}
