package sos

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"
)

// psdTolerance is how far below zero rounding may leave an eigenvalue, relative to the trace.
const psdTolerance = 1e-12

// Density is a sum-of-squares probability density.
type Density struct {
	family family
	set    *IndexSet
	a      *mat.SymDense // of unit trace
}

// NewDensity returns the density of a positive semidefinite matrix, whose rows
// follow the order of the index set. The matrix's scale has no effect.
func NewDensity(basis Basis, set *IndexSet, a mat.Symmetric) (*Density, error) {
	f, err := basis.family()
	if err != nil {
		return nil, err
	}
	if a.SymmetricDim() != set.Len() {
		return nil, fmt.Errorf("sos: the matrix has %d rows, but the basis has %d functions", a.SymmetricDim(), set.Len())
	}
	d, err := normalised(f, set, a)
	if err != nil {
		return nil, err
	}
	shifted := mat.NewSymDense(set.Len(), nil)
	shifted.CopySym(d.a)
	for k := range set.Len() {
		shifted.SetSym(k, k, shifted.At(k, k)+psdTolerance)
	}
	if !new(mat.Cholesky).Factorize(shifted) {
		return nil, errors.New("sos: the matrix must be finite and positive semidefinite")
	}
	return d, nil
}

func normalised(f family, set *IndexSet, a mat.Symmetric) (*Density, error) {
	trace := mat.Trace(a)
	if !(trace > 0) || math.IsInf(trace+1/trace, 0) {
		return nil, fmt.Errorf("sos: the density's mass is %g, but must be positive and finite", trace)
	}
	d := &Density{family: f, set: set, a: mat.NewSymDense(set.Len(), nil)}
	d.a.ScaleSym(1/trace, a)
	return d, nil
}

// Dim returns the number of variables.
func (d *Density) Dim() int { return d.set.Dim() }

// LogProb returns the log of the density at each point.
func (d *Density) LogProb(points [][]float64) ([]float64, error) {
	if err := checkLengths(points, d.Dim()); err != nil {
		return nil, err
	}
	logProb := make([]float64, len(points))
	phi := mat.NewVecDense(d.set.Len(), nil)
	scratch := make([]float64, d.Dim()*(d.set.degree+1))
	for i, x := range points {
		d.set.evaluate(phi.RawVector().Data, scratch, d.family, x)
		logProb[i] = math.Log(max(0, mat.Inner(phi, d.a, phi)))
		for _, v := range x {
			logProb[i] += d.family.logReference(v)
		}
	}
	return logProb, nil
}

// Marginal returns the density of the listed variables, counted from zero, in
// the order given. By orthonormality, integrating the others out keeps the
// entries of A whose two indices agree on them (the paper's proposition on
// integration over one variable).
func (d *Density) Marginal(variables ...int) (*Density, error) {
	dropped, err := d.others(variables)
	if err != nil {
		return nil, err
	}
	return d.reduce(variables, func(alpha, beta []int) float64 {
		if slices.ContainsFunc(dropped, func(j int) bool { return alpha[j] != beta[j] }) {
			return 0
		}
		return 1
	})
}

// Conditional returns the density of the other variables, in their order, given
// the values of some, which are counted from zero.
func (d *Density) Conditional(given map[int]float64) (*Density, error) {
	fixed := slices.Sorted(maps.Keys(given))
	free, err := d.others(fixed)
	if err != nil {
		return nil, err
	}
	phi := make([][]float64, d.Dim())
	for j, x := range given {
		if !(d.family.logReference(x) > math.Inf(-1)) {
			return nil, fmt.Errorf("sos: variable %d cannot be %g", j, x)
		}
		phi[j] = make([]float64, d.set.degree+1)
		d.family.polynomials().evaluate(phi[j], d.family.argument(x))
	}
	return d.reduce(free, func(alpha, beta []int) float64 {
		product := 1.0
		for _, j := range fixed {
			product *= phi[j][alpha[j]] * phi[j][beta[j]]
		}
		return product
	})
}

// others returns the variables that are not listed.
func (d *Density) others(listed []int) ([]int, error) {
	var others []int
	for j := range d.Dim() {
		if !slices.Contains(listed, j) {
			others = append(others, j)
		}
	}
	if len(others)+len(listed) != d.Dim() {
		return nil, fmt.Errorf("sos: variables %v must be distinct and lie from 0 to %d", listed, d.Dim()-1)
	}
	return others, nil
}

// reduce returns the density over the kept variables whose matrix is
// P(A ⊙ M)Pᵀ, where P merges the indices that agree on those variables.
func (d *Density) reduce(kept []int, m func(alpha, beta []int) float64) (*Density, error) {
	if len(kept) == 0 {
		return nil, errors.New("sos: a density must keep a variable")
	}
	set, places, err := d.set.project(kept)
	if err != nil {
		return nil, err
	}
	a := make([]float64, set.Len()*set.Len())
	for k, alpha := range d.set.indices {
		for l, beta := range d.set.indices {
			a[places[k]*set.Len()+places[l]] += d.a.At(k, l) * m(alpha, beta)
		}
	}
	return normalised(d.family, set, mat.NewSymDense(set.Len(), a))
}
