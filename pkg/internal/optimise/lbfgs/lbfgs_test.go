package lbfgs

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/optimize/functions"
)

func TestStepsReachTheMinimum(t *testing.T) {
	for name, c := range map[string]struct {
		f     Func
		start []float64
	}{
		"Rosenbrock": {func(x, gradient []float64) float64 {
			functions.ExtendedRosenbrock{}.Grad(gradient, x)
			return functions.ExtendedRosenbrock{}.Func(x)
		}, []float64{-1.2, 1}},
		"undefined below zero": {func(x, gradient []float64) float64 {
			gradient[0], gradient[1] = 1-1/x[0], 1-1/x[1]
			return x[0] + x[1] - math.Log(x[0]) - math.Log(x[1])
		}, []float64{50, 1e-3}},
	} {
		m := New(c.f, c.start, 5)
		for step, last := 0, m.Value; step < 100 && m.Step(); step, last = step+1, m.Value {
			if !(m.Value <= last+1e-12) {
				t.Fatalf("%s: step %d rose from %v to %v", name, step, last, m.Value)
			}
		}
		if !floats.EqualApprox(m.X, []float64{1, 1}, 1e-6) {
			t.Errorf("%s: ended at %v", name, m.X)
		}
	}
}

func TestStepReportsThatThereIsNoBetterPoint(t *testing.T) {
	if m := New(func(_, _ []float64) float64 { return 1 }, []float64{2}, 5); m.Step() || m.X[0] != 2 {
		t.Errorf("moved to %v on a constant function", m.X)
	}
}
