package sdp

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/integrate/quad"
	"gonum.org/v1/gonum/mat"

	"github.com/knothe-maps/knothe/pkg/sos"
)

// exactProblem fits f on [0, 1] with the given degree, at the nodes of a Gauss–Legendre rule.
func exactProblem(tb testing.TB, degree int, alpha float64, f func(u float64) float64) Problem {
	nodes, weights := make([]float64, 60), make([]float64, 60)
	quad.Legendre{}.FixedLocations(nodes, weights, 0, 1)
	p := Problem{Weights: weights, Alpha: alpha}
	var points [][]float64
	for _, u := range nodes {
		points, p.Values = append(points, []float64{u}), append(p.Values, f(u))
	}
	set, err := sos.TotalDegree(1, degree)
	check(tb, err)
	p.Features, err = sos.Features(sos.Legendre, set, points)
	check(tb, err)
	return p
}

// fitted returns ΦᵀAΦ + floor at each point.
func fitted(p Problem, s *Solution) []float64 {
	var projections mat.Dense
	projections.Mul(p.Features, s.Factor)
	values := make([]float64, projections.RawMatrix().Rows)
	for i := range values {
		values[i] = p.Floor + floats.Dot(projections.RawRowView(i), projections.RawRowView(i))
	}
	return values
}

func TestASumOfSquaresIsRecoveredForEveryAlpha(t *testing.T) {
	for _, alpha := range []float64{-1, 0, 0.4, 0.5, 1, 1.7, 2, 3} {
		for _, floor := range []float64{0, 0.1} {
			p := exactProblem(t, 3, alpha, func(u float64) float64 { return 0.3 + (3*u*u-1)*(3*u*u-1) })
			p.Floor, p.SampledMass = floor, 5*floor
			s, err := Solve(p, Options{})
			check(t, err)
			if s.Status != Solved || math.Abs(s.Objective) > 1e-6 || !floats.EqualApprox(fitted(p, s), p.Values, 1e-3) {
				t.Errorf("α = %g, floor %g: got %+v, want a divergence of 0", alpha, floor, s.Report)
			}
		}
	}
}

func TestTheBestConstantIsThePowerMean(t *testing.T) {
	for _, alpha := range []float64{-1, 0, 0.5, 1, 2} {
		p := exactProblem(t, 0, alpha, math.Exp)
		s, err := Solve(p, Options{Tolerance: 1e-10})
		check(t, err)
		want := math.Exp(0.5)
		if alpha != 0 {
			want = math.Pow(math.Expm1(alpha)/alpha, 1/alpha)
		}
		if got := fitted(p, s)[0]; math.Abs(got-want) > 1e-4 {
			t.Errorf("α = %g: the constant is %v, want %v", alpha, got, want)
		}
	}
}

func TestTheGapBoundsTheErrorOfAnUnfinishedSolve(t *testing.T) {
	for _, c := range readCases(t)[:4] {
		for _, limit := range []int{1, 5, 25} {
			s, err := Solve(c.problem(t), Options{MaxIterations: limit})
			check(t, err)
			if excess := s.Objective - c.Optimum; s.Status != IterationLimit || s.Iterations != limit || excess < 0 || !(s.Gap >= excess) {
				t.Errorf("%s: got %+v, which is %v above the optimum", c, s.Report, excess)
			}
		}
	}
}

// Indicator features make the fit a histogram.
func TestSamplesGiveTheMaximumLikelihoodHistogram(t *testing.T) {
	const cells, n = 12, 600
	rng := rand.New(rand.NewPCG(1, 1))
	p, shares, cellOf := Problem{Features: mat.NewDense(n, cells, nil), Alpha: 1}, make([]float64, cells), make([]int, n)
	for i := range cellOf {
		cellOf[i] = max(rng.IntN(cells), rng.IntN(cells))
		p.Features.Set(i, cellOf[i], 1)
		shares[cellOf[i]] += 1.0 / n
	}
	s, err := Solve(p, Options{})
	check(t, err)
	for i, g := range fitted(p, s) {
		if s.Status != Solved || math.Abs(g-shares[cellOf[i]]) > 1e-4 {
			t.Fatalf("%s: cell %d has %v, want %v", s.Status, cellOf[i], g, shares[cellOf[i]])
		}
	}
}

// With the twelve axes and their pairwise sums and differences as features, only A = I fits.
func TestTheFactorWidensToTheOptimumsRank(t *testing.T) {
	const m = initialRank + 4
	var rows []float64
	for k := range m {
		for l := range m {
			row := make([]float64, m)
			row[k], row[l] = 1, math.Copysign(1, float64(k-l))
			floats.Scale(1/floats.Norm(row, 2), row)
			rows = append(rows, row...)
		}
	}
	values := make([]float64, m*m)
	floats.AddConst(1, values)
	s, err := Solve(Problem{Features: mat.NewDense(m*m, m, rows), Values: values, Alpha: 2, SampledMass: 1}, Options{})
	check(t, err)
	if _, rank := s.Factor.Dims(); s.Status != Solved || rank < m || s.Objective > 1e-6 {
		t.Errorf("got rank %d and %+v", rank, s.Report)
	}
}

func TestMalformedProblemsAreErrors(t *testing.T) {
	for want, damage := range map[string]func(*Problem){
		"no points":        func(p *Problem) { p.Features = nil },
		"α is NaN":         func(p *Problem) { p.Alpha = math.NaN() },
		"value 3 is -1":    func(p *Problem) { p.Values[2] = -1 },
		"value 3 is zero":  func(p *Problem) { p.Values[2], p.Alpha = 0, 0 },
		"no mass":          func(p *Problem) { clear(p.Values) },
		"weight list":      func(p *Problem) { p.Weights = p.Weights[1:] },
		"point 2":          func(p *Problem) { p.Features.Set(1, 1, math.Inf(1)) },
		"samples alone":    func(p *Problem) { p.Values = nil },
		"sampled share":    func(p *Problem) { p.SampledMass = 2 },
		"floor":            func(p *Problem) { p.Floor = -1 },
		"Gram":             func(p *Problem) { p.Gram = mat.NewSymDense(1, nil) },
		"features are all": func(p *Problem) { clear(p.Features.RawRowView(0)) },
	} {
		p := exactProblem(t, 2, 2, math.Exp)
		damage(&p)
		if _, err := Solve(p, Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("the error is %v, want %q in it", err, want)
		}
	}
}
