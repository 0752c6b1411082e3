package sdp

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// certificate is what the gradient G in A says about the optimum.
type certificate struct {
	// bound is a number that the optimum is not below.
	bound float64
	// descent is the column whose addition lowers the objective fastest, and
	// violation the rate, -descentᵀ·G·descent. It is zero at the optimum.
	descent   []float64
	violation float64
}

// certify bounds the optimum from the last factor evaluated. Each ℓᵢ lies above
// its tangent at any g̃ᵢ, so for every A
//
//	objective(A) ≥ Σ [ℓᵢ(g̃ᵢ) + ℓᵢ′(g̃ᵢ)(floor - g̃ᵢ)] + ⟨G̃, A⟩,
//
// where G̃ is the gradient with slopes taken at g̃. With g̃ = κg and the least κ
// that makes G̃ ⪰ 0, the last term can be dropped. The bound is -Inf if rounding
// or too few points leave no such κ.
func (o *objective) certify() certificate {
	gradient := weightedGram(o.byFeature, o.slopes)
	// Changing κ adds a multiple of metric to G, up to a positive factor.
	metric := o.linear
	if o.alpha == 0 {
		metric = weightedGram(o.byFeature, o.weights)
	} else if o.alpha < 0 {
		metric = slices.Clone(gradient)
	}
	floats.Add(gradient, o.linear)
	least, descent, ok := leastEigenpair(mat.NewSymDense(o.m, gradient), mat.NewSymDense(o.m, metric))
	if !ok {
		return certificate{bound: math.Inf(-1)}
	}
	kappa := math.Exp(-least)
	if o.alpha != 0 {
		kappa = math.Pow(1-least, 1/math.Abs(o.alpha))
	}
	g, slopes := floats.ScaleTo(make([]float64, o.n), kappa, o.g), make([]float64, o.n)
	bound := o.evaluate(g, slopes) + o.floor*floats.Sum(slopes) - floats.Dot(slopes, g)
	if !finite(bound) {
		bound = math.Inf(-1)
	}
	return certificate{bound: bound, descent: descent, violation: -least}
}

// leastEigenpair solves a·v = λ·metric·v for the least λ, with vᵀ·metric·v = 1.
func leastEigenpair(a, metric *mat.SymDense) (value float64, vector []float64, ok bool) {
	var cholesky mat.Cholesky
	var inverse mat.TriDense
	if !cholesky.Factorize(metric) {
		return 0, nil, false
	}
	cholesky.UTo(&inverse)
	if inverse.InverseTri(&inverse) != nil {
		return 0, nil, false
	}
	m := a.SymmetricDim()
	whitening := mat.DenseCopyOf(inverse.T())
	w, half, whitened := whitening.RawMatrix().Data, make([]float64, m*m), make([]float64, m*m)
	mulTransposed(half, w, a.RawSymmetric().Data, m, m, m)
	mulTransposed(whitened, half, w, m, m, m)
	var eigen mat.EigenSym
	if !finite(floats.Sum(whitened)) || !eigen.Factorize(mat.NewSymDense(m, whitened), true) {
		return 0, nil, false
	}
	v := mat.NewVecDense(m, nil)
	v.MulVec(whitening.T(), eigen.RawQ().(*mat.Dense).ColView(0))
	return eigen.RawValues()[0], v.RawVector().Data, true
}
