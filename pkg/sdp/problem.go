// Package sdp fits a sum-of-squares function by minimising an α-divergence over
// the cone of positive semidefinite matrices (Zanger, Zahm, Cui and Schreiber,
// arXiv:2402.17943, sections 2 and 3).
//
// With features Φᵢ, weights ωᵢ, target values fᵢ and gᵢ = ΦᵢᵀAΦᵢ + floor, it minimises over A ⪰ 0
//
//	Σ ωᵢ fᵢ^α gᵢ^(1-α) / (α(α-1)) + mass/α - Σ ωᵢfᵢ/(α-1)
//	Σ ωᵢ (fᵢ ln(fᵢ/gᵢ) - fᵢ) + mass      for α = 1
//	Σ ωᵢ (gᵢ ln(gᵢ/fᵢ) - gᵢ + fᵢ)         for α = 0
//
// plus a penalty on A's diagonal, where mass is the integral of g.
//
// Optima have low rank, so the solver works on a thin factor B of A = BBᵀ (Burer
// and Monteiro, 2003). That problem is not convex, but the original's dual bounds
// the distance from the global optimum, and names a column to add if B is too thin.
package sdp

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// Problem is one fit. Tolerances are absolute, so Σ ωᵢfᵢ should be near 1.
type Problem struct {
	// Features has Φᵢ in row i.
	Features *mat.Dense
	// Weights make the points a quadrature rule for the reference measure. The default is 1/N each.
	Weights []float64
	// Values are the target's density over the reference's, which may be zero if
	// Alpha is positive. Nil means that the weighted points are samples of the
	// target, which needs an Alpha of 1 and no SampledMass.
	Values []float64
	Alpha  float64
	// Gram is the integral of ΦΦᵀ under the reference, so that mass = ⟨Gram, A⟩ + Floor.
	// Nil means the identity: orthonormal features.
	Gram *mat.SymDense
	// SampledMass, from 0 to 1, is the share of A's mass that is taken from the
	// weighted points instead. Its sampling noise cancels that of the first sum.
	SampledMass float64
	// Floor is a constant, zero or more, added to the fitted function.
	Floor float64
	// Penalty, if set, adds Σ Penalty[k]·A[k,k] to the objective.
	Penalty []float64
}

// complete checks the problem and fills in its defaults.
func (p *Problem) complete() error {
	if p.Features == nil || p.Features.IsEmpty() {
		return errors.New("there are no points")
	}
	n, m := p.Features.Dims()
	if err := p.checkSettings(m); err != nil {
		return err
	}
	if p.Weights == nil {
		p.Weights = slices.Repeat([]float64{1 / float64(n)}, n)
	}
	if p.Values == nil {
		p.Values = slices.Repeat([]float64{1}, n)
	}
	if p.Penalty == nil {
		p.Penalty = make([]float64, m)
	}
	if err := errors.Join(checkList("weight", p.Weights, n), checkList("value", p.Values, n), checkList("penalty", p.Penalty, m)); err != nil {
		return err
	}
	if i := slices.Index(p.Values, 0); i >= 0 && p.Alpha <= 0 {
		return fmt.Errorf("value %d is zero, which needs a positive α, not %g", i+1, p.Alpha)
	}
	if floats.Dot(p.Weights, p.Values) == 0 {
		return errors.New("the target has no mass at the points")
	}
	for i := range n {
		if !finite(floats.Sum(p.Features.RawRowView(i))) {
			return fmt.Errorf("the features of point %d are not finite", i+1)
		}
	}
	return nil
}

func (p *Problem) checkSettings(m int) error {
	switch {
	case !finite(p.Alpha):
		return fmt.Errorf("α is %g, but must be finite", p.Alpha)
	case !(p.SampledMass >= 0 && p.SampledMass <= 1):
		return fmt.Errorf("the sampled share of the mass is %g, but must lie from 0 to 1", p.SampledMass)
	case p.Floor < 0 || !finite(p.Floor):
		return fmt.Errorf("the floor is %g, but must be finite and not negative", p.Floor)
	case p.Values == nil && (p.Alpha != 1 || p.SampledMass != 0):
		return errors.New("a fit to samples alone needs α = 1 and no sampled mass")
	case p.Gram != nil && p.Gram.SymmetricDim() != m:
		return fmt.Errorf("the Gram matrix has %d rows, but there are %d features", p.Gram.SymmetricDim(), m)
	}
	return nil
}

func checkList(name string, list []float64, length int) error {
	if len(list) != length {
		return fmt.Errorf("the %s list has %d entries, not %d", name, len(list), length)
	}
	if i := slices.IndexFunc(list, func(v float64) bool { return v < 0 || !finite(v) }); i >= 0 {
		return fmt.Errorf("%s %d is %g, but must be finite and not negative", name, i+1, list[i])
	}
	return nil
}

func finite(v float64) bool { return !math.IsNaN(v) && !math.IsInf(v, 0) }
