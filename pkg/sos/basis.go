// Package sos implements sum-of-squares densities
//
//	π(x) = Φ(x)ᵀ A Φ(x) ρ(x) / trace(A),   A ⪰ 0,
//
// where ρ is a product reference density and Φ lists tensor products of
// functions that are orthonormal under it. Their marginals, conditionals and
// Knothe–Rosenblatt maps have closed forms (Zanger, Zahm, Cui and Schreiber,
// arXiv:2402.17943, section 3).
//
// Every value in this package is immutable and safe for concurrent use.
package sos

import (
	"errors"
	"fmt"

	"gonum.org/v1/gonum/mat"
)

// Basis is a family of univariate functions with the reference density under
// which they are orthonormal. The function of degree zero is the constant 1.
type Basis int

const (
	// Legendre is the Legendre polynomials, under the uniform density on [0, 1].
	Legendre Basis = iota
	// LogarithmicLegendre is Legendre polynomials of tanh x, under the density (1 - tanh²x)/2.
	LogarithmicLegendre
	// AlgebraicLegendre is Legendre polynomials of x/√(1+x²), under the density (1+x²)^(-3/2)/2.
	AlgebraicLegendre
	// NormalLegendre is Legendre polynomials of the normal CDF, under the standard normal density.
	NormalLegendre
	// Hermite is the probabilists' Hermite polynomials, under the standard normal
	// density. They grow without bound: points must stay where their squares are
	// finite, and a Transport loses digits to cancellation above degree 12.
	Hermite
)

// family is what a Basis does in one dimension. A density there is the
// reference's times a series Σ c[n]φₙ with c[0] = 1.
type family interface {
	polynomials() *polynomials
	// argument returns the t at which the polynomials are evaluated for x.
	argument(x float64) float64
	logReference(x float64) float64
	// forward is the increasing map from the reference to the density.
	forward(c []float64, xi float64) step
	// inverse is the increasing map from the density to the reference.
	inverse(c []float64, x float64) step
}

// step is the outcome of a one-dimensional map.
type step struct {
	to, logSlope float64
	// argument belongs to the point on the density's side.
	argument float64
}

var families = [...]family{
	Legendre:            legendre{uniform{}},
	LogarithmicLegendre: legendre{logistic{}},
	AlgebraicLegendre:   legendre{algebraic{}},
	NormalLegendre:      legendre{gaussian{}},
	Hermite:             hermite{},
}

func (b Basis) family() (family, error) {
	if b < 0 || int(b) >= len(families) {
		return nil, fmt.Errorf("sos: there is no basis %d", b)
	}
	return families[b], nil
}

// Features returns the matrix whose row i is Φ(points[i]).
func Features(basis Basis, set *IndexSet, points [][]float64) (*mat.Dense, error) {
	f, err := basis.family()
	if err != nil {
		return nil, err
	}
	if len(points) == 0 {
		return nil, errors.New("sos: there are no points")
	}
	if err := checkLengths(points, set.Dim()); err != nil {
		return nil, err
	}
	features := mat.NewDense(len(points), set.Len(), nil)
	univariate := make([]float64, set.Dim()*(set.degree+1))
	for i, point := range points {
		set.evaluate(features.RawRowView(i), univariate, f, point)
	}
	return features, nil
}

func checkLengths(points [][]float64, dim int) error {
	for i, point := range points {
		if len(point) != dim {
			return fmt.Errorf("sos: point %d has %d coordinates, not %d", i+1, len(point), dim)
		}
	}
	return nil
}
