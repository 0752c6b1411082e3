package sos

import "math"

// maxTerms bounds the series for a product of two basis functions.
const maxTerms = 2*MaxDegree + 1

// roundingError is the absolute accuracy of a series whose mean is 1. A smaller
// value, even a negative one, cannot be told from it.
const roundingError = 1e-15

// polynomials is an orthonormal family φₙ under a symmetric weight w, with the
// polynomials ψₙ that give its integrals: ∫φₙw up to t is -ψₙ(t) times a
// function that depends on the family alone.
type polynomials struct {
	// rules[n] makes φₙ and ψₙ from the two before them.
	rules [maxTerms + 1]rule
	psi1  float64
}

// rule says that φₙ = a·t·φₙ₋₁ - b·φₙ₋₂ and ψₙ = c·t·ψₙ₋₁ - d·ψₙ₋₂.
type rule struct{ a, b, c, d float64 }

// legendrePolynomials has φₙ = √(2n+1)·Pₙ on [-1, 1] and ψₙ = 2φₙ′/(n(n+1)). By
// Legendre's equation the integral up to t = 2u-1 is -u(1-u)ψₙ.
var legendrePolynomials = newPolynomials(math.Sqrt(3), func(n float64) rule {
	a, b := math.Sqrt(4*n*n-1), math.Sqrt((2*n+1)/math.Abs(2*n-3))
	return rule{a: a / n, b: b * (n - 1) / n, c: a / (n + 1), d: b * (n - 2) / (n + 1)}
})

// hermitePolynomials has φₙ = Heₙ/√(n!) and ψₙ = φₙ₋₁/√n. The integral is -ψₙ
// times the normal density.
var hermitePolynomials = newPolynomials(1, func(n float64) rule {
	return rule{a: 1 / math.Sqrt(n), b: math.Sqrt((n - 1) / n), c: 1 / math.Sqrt(n), d: (n - 2) / math.Sqrt(n*max(n-1, 1))}
})

func newPolynomials(psi1 float64, ruleFor func(n float64) rule) *polynomials {
	p := &polynomials{psi1: psi1}
	for n := 1; n < len(p.rules); n++ {
		p.rules[n] = ruleFor(float64(n))
	}
	return p
}

// evaluate sets dst[n] = φₙ(t).
func (p *polynomials) evaluate(dst []float64, t float64) {
	rules := p.rules[1 : len(dst)+1]
	previous, phi := 0.0, 1.0
	for n := range dst {
		dst[n] = phi
		previous, phi = phi, rules[n].a*t*phi-rules[n].b*previous
	}
}

// series returns Σ c[n]φₙ(t) and Σ c[n]ψₙ(t), given c[0] = 1.
func (p *polynomials) series(c []float64, t float64) (density, integral float64) {
	rules := p.rules[2 : len(c)+1]
	phi0, phi, psi0, psi := 1.0, p.rules[1].a*t, 0.0, p.psi1
	density = 1
	for n, coefficient := range c[1:] {
		density += coefficient * phi
		integral += coefficient * psi
		r := &rules[n]
		phi0, phi = phi, r.a*t*phi-r.b*phi0
		psi0, psi = psi, r.c*t*psi-r.d*psi0
	}
	return resolved(density), integral
}

// resolved returns v, or the rounding error if that is larger.
func resolved(v float64) float64 {
	if v < roundingError {
		return roundingError
	}
	return v
}

// products returns the table with φᵢφⱼ = Σₖ table[i][j][k]·φₖ, up to a degree.
func (p *polynomials) products(degree int) [][][]float64 {
	table := make([][][]float64, degree+1)
	for i := range table {
		table[i] = make([][]float64, degree+1)
		for j := range table[i] {
			product := make([]float64, i+j+1)
			table[i][j] = product
			if i == 0 {
				product[j] = 1
				continue
			}
			// Apply the rule for φᵢ, with t·φₖ = (φₖ₊₁ + b·φₖ₋₁)/a from the rule for φₖ₊₁.
			for k, v := range table[i-1][j] {
				v *= p.rules[i].a / p.rules[k+1].a
				product[k+1] += v
				if k > 0 {
					product[k-1] += v * p.rules[k+1].b
				}
			}
			if i > 1 {
				for k, v := range table[i-2][j] {
					product[k] -= p.rules[i].b * v
				}
			}
		}
	}
	return table
}
