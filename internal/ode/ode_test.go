package ode

import (
	"cmp"
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/knothe-maps/knothe/internal/failure"
)

// A trial is a problem with a known solution.
type trial struct {
	f       Func
	forced  bool
	start   float64
	initial []float64
	times   []float64
	breaks  []float64
	exact   func(t float64) []float64
	// within bounds the relative error, and work the evaluations of f.
	within float64
	work   int
}

func (c trial) solver() *Solver {
	return NewSolver(System{Names: slices.Repeat([]string{"y"}, len(c.initial)), Func: c.f, Forced: c.forced})
}

func (c trial) course() Course {
	return Course{Start: c.start, End: c.times[len(c.times)-1], Initial: c.initial, Times: c.times, Breaks: c.breaks}
}

func robertson(dydt []float64, _ float64, y []float64) {
	dydt[0] = -0.04*y[0] + 1e4*y[1]*y[2]
	dydt[2] = 3e7 * y[1] * y[1]
	dydt[1] = -dydt[0] - dydt[2]
}

// tracking returns a stiff equation whose solution is 2 + sin t.
func tracking(rate float64) trial {
	return trial{
		f:      func(dydt []float64, t float64, y []float64) { dydt[0] = -rate*(y[0]-2-math.Sin(t)) + math.Cos(t) },
		forced: true, initial: []float64{2}, times: []float64{0.3, 1, 7.77, 10},
		exact: func(t float64) []float64 { return []float64{2 + math.Sin(t)} }, within: 1e-7, work: 40_000,
	}
}

func decay(size float64) trial {
	return trial{
		f:       func(dydt []float64, _ float64, y []float64) { dydt[0], dydt[1] = -y[0], y[0]-2*y[1] },
		initial: []float64{size, 0}, times: []float64{0, 0.01, 1, 1, 5},
		exact: func(t float64) []float64 {
			return []float64{size * math.Exp(-t), -size * math.Exp(-t) * math.Expm1(-t)}
		}, within: 1e-7, work: 800,
	}
}

var trials = map[string]trial{
	"decay": decay(1), "tiny units": decay(1e-20), "huge units": decay(1e20),
	"mildly stiff": tracking(300), "stiff": tracking(1e6), "extremely stiff": tracking(1e14),
	"oscillator": {
		f:       func(dydt []float64, _ float64, y []float64) { dydt[0], dydt[1] = y[1], -y[0] },
		initial: []float64{0, 1}, times: []float64{1, 4, 10, 40},
		exact: func(t float64) []float64 { return []float64{math.Sin(t), math.Cos(t)} }, within: 1e-6, work: 4000,
	},
	"ten decades of decay": {
		f:       func(dydt []float64, _ float64, y []float64) { dydt[0] = -y[0] },
		initial: []float64{1e8}, times: []float64{23},
		exact: func(t float64) []float64 { return []float64{1e8 * math.Exp(-t)} }, within: 1e-4, work: 2000,
	},
	"mixed units": {
		f:       func(dydt []float64, _ float64, y []float64) { dydt[0], dydt[1] = 0, -5*y[1] },
		initial: []float64{1e6, 1e-9}, times: []float64{1},
		exact: func(t float64) []float64 { return []float64{1e6, 1e-9 * math.Exp(-5*t)} }, within: 1e-3, work: 1000,
	},
	"all zero at first": {
		f:      func(dydt []float64, t float64, _ []float64) { dydt[0] = 8 * math.Pow(t, 7) },
		forced: true, initial: []float64{0}, times: []float64{0.5, 2},
		exact: func(t float64) []float64 { return []float64{math.Pow(t, 8)} }, within: 1e-7, work: 4000,
	},
	"a short dose between breaks": {
		f: func(dydt []float64, t float64, _ []float64) {
			if dydt[0] = 0; t >= 500.1 && t <= 500.2 {
				dydt[0] = 10
			}
		},
		forced: true, initial: []float64{0}, times: []float64{500.2, 1000}, breaks: []float64{math.NaN(), -1, 500.1, 500.1, 500.2, 2000},
		exact: func(float64) []float64 { return []float64{1} }, within: 1e-10, work: 1000,
	},
	"a smooth pulse": {
		f:      func(dydt []float64, t float64, _ []float64) { dydt[0] = math.Exp(-(t - 700) * (t - 700) / 4) },
		forced: true, initial: []float64{1}, times: []float64{1000},
		exact: func(float64) []float64 { return []float64{1 + 2*math.SqrtPi} }, within: 1e-7, work: 2000,
	},
	"switched on by another state": {
		f: func(dydt []float64, _ float64, y []float64) {
			if dydt[0], dydt[1] = 1, 0; y[0] > 3 {
				dydt[1] = 1
			}
		},
		initial: []float64{1, 0}, times: []float64{5},
		exact: func(t float64) []float64 { return []float64{1 + t, t - 2} }, within: 1e-7, work: 2000,
	},
	"a fast transient in calendar years": {
		f:     func(dydt []float64, _ float64, y []float64) { dydt[0] = -1e15 * (y[0] - 1) },
		start: 2020, initial: []float64{5}, times: []float64{2021},
		exact: func(float64) []float64 { return []float64{1} }, within: 1e-8, work: 3000,
	},
	"a tank that runs dry": {
		f: func(dydt []float64, _ float64, y []float64) {
			dydt[0], dydt[1] = -math.Sqrt(y[0]), math.Sqrt(y[0])
		},
		initial: []float64{4, 1}, times: []float64{1, 4, 50},
		exact: func(t float64) []float64 {
			left := max(0, 2-t/2) * max(0, 2-t/2)
			return []float64{left, 5 - left}
		}, within: 1e-7, work: 1000,
	},
	// The values are those of the Bari test set for initial value problem solvers.
	"Robertson": {
		f: robertson, initial: []float64{1, 0, 0}, times: []float64{1e11},
		exact: func(float64) []float64 {
			return []float64{0.2083340149701255e-7, 0.8333360770334713e-13, 0.9999999791665050}
		},
		within: 1e-5, work: 30_000,
	},
	"van der Pol": {
		f:       func(dydt []float64, _ float64, y []float64) { dydt[0], dydt[1] = y[1], ((1-y[0]*y[0])*y[1]-y[0])/1e-6 },
		initial: []float64{2, 0}, times: []float64{2},
		exact: func(float64) []float64 { return []float64{1.706167732170483, -0.8928097010247975} }, within: 1e-6, work: 60_000,
	},
}

func TestKnownSolutions(t *testing.T) {
	for name, c := range trials {
		t.Run(name, func(t *testing.T) {
			s, n := c.solver(), len(c.initial)
			got := make([]float64, n*len(c.times))
			if err := s.Solve(t.Context(), got, c.course()); err != nil {
				t.Fatal(err)
			}
			for k, time := range c.times {
				for i, want := range c.exact(time) {
					if !(math.Abs(got[k*n+i]-want) <= c.within*cmp.Or(math.Abs(want), 1e-3)) {
						t.Errorf("state %d at t = %g is %.12g, want %.12g", i, time, got[k*n+i], want)
					}
				}
			}
			if s.evaluations > c.work {
				t.Errorf("took %d evaluations, want at most %d", s.evaluations, c.work)
			}
		})
	}
}

// Networks of first-order reactions, with rates up to eight decades apart, against
// the matrix exponential.
func TestRandomReactionNetworks(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for range 40 {
		n := 2 + rng.IntN(7)
		rates, initial := mat.NewDense(n, n, nil), make([]float64, n)
		for range 2 * n {
			from, to, rate := rng.IntN(n), rng.IntN(n), math.Pow(10, -2+8*rng.Float64())
			rates.Set(from, from, rates.At(from, from)-rate)
			rates.Set(to, from, rates.At(to, from)+rate)
		}
		initial[rng.IntN(n)] = 1
		c := trial{initial: initial, times: []float64{0.1, 1}, f: func(dydt []float64, _ float64, y []float64) {
			for i := range dydt {
				dydt[i] = floats.Dot(rates.RawRowView(i), y)
			}
		}}
		s, got := c.solver(), make([]float64, 2*n)
		err := s.Solve(t.Context(), got, c.course())
		var flow mat.Dense
		flow.Exp(rates)
		want := mat.Col(nil, slices.Index(initial, 1), &flow)
		if err != nil || !floats.EqualApprox(got[n:], want, 1e-7) || slices.Min(got) < 0 || s.evaluations > 50_000 {
			t.Fatalf("got %v (%v) after %d evaluations, want %v, for\n%v", got[n:], err, s.evaluations, want, mat.Formatted(rates))
		}
	}
}

// Halving a step must cut the error at its end and inside it by the right powers.
func TestOrders(t *testing.T) {
	exact := func(t float64) float64 { return 1 / ((1 + t) * (1 + t)) }
	for name, c := range map[string]struct {
		implicit    bool
		end, inside float64
	}{"Dormand–Prince": {false, 6, 5}, "Rodas5P": {true, 6, 5}} {
		errorsOf := func(h float64) (end, inside float64) {
			s := NewSolver(System{Names: []string{"y"}, Forced: true, Func: func(dydt []float64, t float64, y []float64) {
				dydt[0] = -2 * (1 + t) * y[0] * y[0]
			}})
			s.method, s.latest, s.y[0], s.h = s.explicit, 1, 1, h
			s.tolerance.reset(s.y)
			s.derive(s.dydt, 0, s.y)
			if c.implicit {
				s.changeMethod()
			}
			s.method.try(h)
			var y [1]float64
			s.At(y[:], 0.3*h)
			return math.Abs(s.next[0] - exact(h)), math.Abs(y[0] - exact(0.3*h))
		}
		longEnd, longInside := errorsOf(0.02)
		shortEnd, shortInside := errorsOf(0.01)
		if end, inside := math.Log2(longEnd/shortEnd), math.Log2(longInside/shortInside); end < c.end-0.4 || inside < c.inside-0.4 {
			t.Errorf("%s: the errors fall like h^%.2f and h^%.2f, want %g and %g", name, end, inside, c.end, c.inside)
		}
	}
}

func TestASolveDoesNotDependOnEarlierOnesNorAllocate(t *testing.T) {
	c := trials["Robertson"]
	s, first, again := c.solver(), make([]float64, 3), make([]float64, 3)
	other := c.course()
	other.Initial = []float64{1e3, -1, math.MaxFloat64}
	if s.Solve(t.Context(), first, c.course()) != nil || s.Solve(t.Context(), again, other) == nil {
		t.Fatal("the first solve should succeed and the second fail")
	}
	allocations := testing.AllocsPerRun(1, func() { _ = s.Solve(t.Context(), again, c.course()) })
	if !slices.Equal(first, again) || allocations > 0 {
		t.Errorf("got %v, then %v with %g allocations", first, again, allocations)
	}
}

func TestAVanishingStateStaysPositive(t *testing.T) {
	for _, atol := range []float64{0, 1e-6} {
		for rate := 5.0; rate < 1e5; rate *= 1.7 {
			s := NewSolver(System{Names: []string{"y"}, AbsTol: atol, Func: func(dydt []float64, _ float64, y []float64) { dydt[0] = -rate * y[0] }})
			got := make([]float64, 4)
			err := s.Solve(t.Context(), got, Course{End: 20, Initial: []float64{1}, Times: []float64{8, 11, 15, 20}})
			if err != nil || slices.Min(got) < 0 || slices.Max(got) > 1e-5 {
				t.Errorf("at the rate %g: %v, %v", rate, got, err)
			}
		}
	}
}

func TestBreakdownsEndWithTheirCause(t *testing.T) {
	for want, c := range map[string]struct {
		initial float64
		slope   func(t, y float64) float64
	}{
		"initial value of y is NaN":              {math.NaN(), func(_, _ float64) float64 { return 0 }},
		"derivative of y is +Inf at t = 0":       {0, func(_, y float64) float64 { return 1 / y }},
		"blows up or is singular at t = 1,":      {1, func(_, y float64) float64 { return y * y }},
		"blows up or is singular at t = 0.70":    {1, func(_, y float64) float64 { return 1000 * y }},
		"y is not finite just after t = 2,":      {1, func(t, _ float64) float64 { return math.Sqrt(2 - t) }},
		"limit of 3000000 evaluations of the eq": {1, func(t, _ float64) float64 { return math.Sin(1e9 * t) }},
	} {
		s := NewSolver(System{Names: []string{"y"}, Forced: true, Func: func(dydt []float64, t float64, y []float64) { dydt[0] = c.slope(t, y[0]) }})
		if err := s.Solve(t.Context(), nil, Course{End: 10, Initial: []float64{c.initial}}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got the error %v, want one with %q", err, want)
		}
	}
}

func TestCancelling(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	c := trials["van der Pol"]
	if err := c.solver().Solve(ctx, make([]float64, 2), c.course()); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func BenchmarkSolve(b *testing.B) {
	for _, name := range []string{"oscillator", "Robertson", "van der Pol"} {
		b.Run(name, func(b *testing.B) {
			c := trials[name]
			s, dst := c.solver(), make([]float64, len(c.initial)*len(c.times))
			for b.Loop() {
				if err := s.Solve(b.Context(), dst, c.course()); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func TestOnlyEndlessGrowthIsUnbounded(t *testing.T) {
	for name, c := range map[string]struct {
		slope func(y float64) float64
		want  bool
	}{
		"a pole of the solution":   {func(y float64) float64 { return y * y }, true},
		"a pole of the derivative": {func(y float64) float64 { return 1 / (2 - y) }, false},
	} {
		s := NewSolver(System{Names: []string{"y"}, Func: func(dydt []float64, _ float64, y []float64) { dydt[0] = c.slope(y[0]) }})
		if err := s.Solve(t.Context(), nil, Course{End: 10, Initial: []float64{1}}); err == nil || failure.IsUnbounded(err.Error()) != c.want {
			t.Errorf("%s: got the error %v", name, err)
		}
	}
}
