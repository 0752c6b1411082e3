package ode

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

func TestSparseSystemsAreSolvedAsDenseOnes(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		n, width := 1+rng.IntN(14), 1+rng.IntN(8)
		entries := []Entry{}
		for range 2 * n {
			row := rng.IntN(n)
			entries = append(entries, Entry{row, min(n-1, max(0, row+rng.IntN(2*width)-width))})
		}
		lu := newLUSystem(n, entries)
		// The second matrix finds what the first left behind, and the small shift forces pivoting.
		for _, shift := range []float64{0.1, -0.2} {
			jacobian, b, x := mat.NewDense(n, n, nil), make([]float64, n), make([]float64, n)
			for _, e := range entries {
				jacobian.Set(e.Row, e.Column, rng.NormFloat64())
			}
			want := make([]float64, n)
			for i := range want {
				want[i] = rng.NormFloat64()
			}
			for i := range b {
				b[i] = shift*want[i] - floats.Dot(jacobian.RawRowView(i), want)
			}
			lu.factor(shift, jacobian.RawMatrix().Data)
			if lu.solve(x, b); !floats.EqualApprox(x, want, 1e-6) {
				t.Fatalf("got %v, want %v, for\n%v", x, want, mat.Formatted(jacobian))
			}
		}
	}
}

// Heat flows along a rod, whose slowest mode decays at a known rate.
func TestAKnownJacobianSavesWork(t *testing.T) {
	const n, rate = 60, 1e4
	rod := System{Names: make([]string, n), Func: func(dydt []float64, _ float64, y []float64) {
		floats.ScaleTo(dydt, -2*rate, y)
		floats.AddScaled(dydt[1:], rate, y[:n-1])
		floats.AddScaled(dydt[:n-1], rate, y[1:])
	}}
	initial, slopes := make([]float64, n), []float64{}
	for i := range n {
		initial[i] = math.Sin(math.Pi * float64(i+1) / (n + 1))
		for j := max(0, i-1); j < min(n, i+2); j++ {
			rod.Entries, slopes = append(rod.Entries, Entry{i, j}), append(slopes, rate*(3*math.Abs(float64(i-j))-2))
		}
	}
	want := floats.ScaleTo(make([]float64, n), math.Exp(-0.2*2*rate*(1-math.Cos(math.Pi/(n+1)))), initial)
	work := func(jacobian Func) int {
		rod.Jacobian = jacobian
		s, got := NewSolver(rod), make([]float64, n)
		if err := s.Solve(t.Context(), got, Course{End: 0.2, Initial: initial, Times: []float64{0.2}}); err != nil || !floats.EqualApprox(got, want, 1e-9) {
			t.Errorf("got %v (%v), want %v", got, err, want)
		}
		return s.evaluations
	}
	known := work(func(dst []float64, _ float64, _ []float64) { copy(dst, slopes) })
	// Differences stand in for a Jacobian that is not finite.
	if unknown := work(func(dst []float64, _ float64, _ []float64) { dst[0] = math.NaN() }); 3*known > unknown {
		t.Errorf("took %d evaluations with the Jacobian, and %d without", known, unknown)
	}
}

// An epidemic with a negative rate: its states run off in pairs of opposite sign,
// until rounding is all that is left of their sum, by which it divides.
func TestABlowUpThatRoundingHoldsBackFailsFast(t *testing.T) {
	s := NewSolver(System{Names: []string{"S", "E", "N"}, Func: func(dydt []float64, _ float64, y []float64) {
		dydt[0] = y[0] * y[0] / (y[0] + y[2] + y[1])
		dydt[1], dydt[2] = -dydt[0], 0
	}})
	err := s.Solve(t.Context(), nil, Course{End: 10, Initial: []float64{1, -1, 1.1}})
	if err == nil || !strings.Contains(err.Error(), "blows up or is singular at t = 1.1,") || s.evaluations > 50_000 {
		t.Errorf("got the error %v after %d evaluations", err, s.evaluations)
	}
}

// In each jump of this oscillator, time stands still while a state rises by twelve decades.
func TestASpikeIsNoBlowUp(t *testing.T) {
	for _, rtol := range []float64{1e-4, DefaultRelTol, 1e-11} {
		s, got := NewSolver(System{Names: []string{"x", "v"}, RelTol: rtol, Func: func(dydt []float64, _ float64, y []float64) {
			dydt[0], dydt[1] = y[1], ((1-y[0]*y[0])*y[1]-y[0])/1e-12
		}}), make([]float64, 2)
		// In the limit, x is back at 2 after a period of 3 - 2 ln 2, and then ln x - x²/2 rises as t does.
		end := 3 - 2*math.Ln2 + (math.Log(1.5) - 1.5*1.5/2) - (math.Ln2 - 2)
		if err := s.Solve(t.Context(), got, Course{End: end, Initial: []float64{2, 0}, Times: []float64{end}}); err != nil || math.Abs(got[0]-1.5) > 1e-3 {
			t.Errorf("with rtol %g got %v, %v", rtol, got, err)
		}
	}
}
