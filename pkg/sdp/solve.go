package sdp

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/optimise/lbfgs"
)

// Options say when a solve stops. Zero values take the defaults.
type Options struct {
	// Tolerance is the gap at which the problem counts as solved: 1e-6 by
	// default. The objective's true error is usually near the gap's square.
	Tolerance float64
	// MaxIterations is 5000 by default.
	MaxIterations int
}

// Status says how a solve ended. The matrix is feasible and the gap valid in every case.
type Status string

const (
	// Solved means that the gap is within the tolerance.
	Solved Status = "solved"
	// IterationLimit means that the iterations ran out first.
	IterationLimit Status = "iteration limit"
	// Stalled means that rounding stopped all progress first.
	Stalled Status = "stalled"
)

// Report describes the end of a solve.
type Report struct {
	Status    Status
	Objective float64
	// Gap bounds Objective minus the optimum. It is +Inf if no bound was found.
	Gap        float64
	Iterations int
}

// Solution is the fitted matrix A = Factor·Factorᵀ, without the floor.
type Solution struct {
	Factor *mat.Dense
	Report
}

const (
	initialRank = 8
	memory      = 20
	// A certificate costs about as much as ten steps.
	stepsPerCertificate = 60
	// A violation this many times the residual lies outside the factor's span.
	outsideSpan = 10
)

// Solve minimises the problem's objective. It returns an error for a problem
// that is malformed; a solve that does not converge says so in its status.
func Solve(p Problem, opts Options) (*Solution, error) {
	if !(opts.Tolerance >= 0) || opts.MaxIterations < 0 {
		return nil, errors.New("sdp: the tolerance and the iteration limit cannot be negative")
	}
	opts = Options{cmp.Or(opts.Tolerance, 1e-6), cmp.Or(opts.MaxIterations, 5000)}
	if err := p.complete(); err != nil {
		return nil, fmt.Errorf("sdp: %w", err)
	}
	o := newObjective(&p)
	s := solver{Options: opts, objective: o, search: lbfgs.New(o.valueAndGradient, o.start(), memory)}
	if !finite(s.search.Value) {
		return nil, errors.New("sdp: the objective is not finite: the values or features are too large, or a point's features are all zero")
	}
	s.run()
	factor := o.shape(s.search.X)
	return &Solution{Factor: mat.NewDense(factor.Rows, factor.Cols, factor.Data), Report: s.Report}, nil
}

// start returns a factor near the first feature alone, at the best scale. Its
// other columns are arbitrary but fixed, so that solves repeat.
func (o *objective) start() []float64 {
	rng := rand.New(rand.NewPCG(1, 2))
	factor := make([]float64, min(initialRank, o.linear.Rows)*o.linear.Rows)
	for k := range factor {
		factor[k] = 0.5 * rng.NormFloat64() / math.Sqrt(float64(len(factor)))
	}
	factor[0] = 1
	o.valueAndGradient(factor, make([]float64, len(factor)))
	if scale := math.Pow(-floats.Dot(o.slopes, o.g)/o.linearValue, 0.5/o.alpha); o.alpha != 0 && scale > 0 && finite(scale) {
		floats.Scale(scale, factor)
	}
	return factor
}

type solver struct {
	Options
	Report
	objective *objective
	search    *lbfgs.Minimizer
}

func (s *solver) run() {
	bound, target := math.Inf(-1), s.Tolerance
	for s.Status == "" {
		moving := s.descend(target)
		c := s.objective.certify()
		bound = max(bound, c.bound)
		s.Objective, s.Gap = s.search.Value, max(0, s.search.Value-bound)
		switch {
		case s.Gap <= s.Tolerance:
			s.Status = Solved
		case s.Iterations >= s.MaxIterations:
			s.Status = IterationLimit
		case c.violation > outsideSpan*s.residual() && s.widen(c):
			target = min(s.Tolerance, c.violation/outsideSpan/outsideSpan)
		case !moving:
			s.Status = Stalled
		default:
			// The gap shrinks in step with the residual.
			target = s.residual() * min(0.5, 0.7*s.Tolerance/s.Gap)
		}
	}
}

// residual is ‖GB‖/‖B‖, the size of G within the factor's span.
func (s *solver) residual() float64 {
	return 0.5 * math.Sqrt(floats.Dot(s.search.Gradient, s.search.Gradient)/floats.Dot(s.search.X, s.search.X))
}

// descend steps until the residual meets the target or a certificate is due.
// It reports whether progress was still being made.
func (s *solver) descend(target float64) bool {
	value, residual := s.search.Value, s.residual()
	for range min(stepsPerCertificate, s.MaxIterations-s.Iterations) {
		if !s.search.Step() {
			// The failed search left the objective at a rejected point.
			s.objective.valueAndGradient(s.search.X, s.search.Gradient)
			return false
		}
		if s.Iterations++; s.residual() <= target {
			break
		}
	}
	return s.search.Value < value || s.residual() < residual
}

// widen restarts the search with the certificate's column added, if that helps.
func (s *solver) widen(c certificate) bool {
	factor := s.objective.shape(s.search.X)
	if factor.Cols > factor.Rows {
		return false
	}
	wider := kernel.New(factor.Rows, factor.Cols+1)
	gradient := make([]float64, len(wider.Data))
	for length := math.Sqrt(c.violation); length > 1e-4*math.Sqrt(c.violation); length /= 3 {
		for k, v := range c.descent {
			copy(wider.Row(k), factor.Row(k))
			wider.Set(k, factor.Cols, length*v)
		}
		if s.objective.valueAndGradient(wider.Data, gradient) < s.search.Value {
			s.search = lbfgs.New(s.objective.valueAndGradient, wider.Data, memory)
			return true
		}
	}
	s.objective.valueAndGradient(s.search.X, s.search.Gradient)
	return false
}
