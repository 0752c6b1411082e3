package sdp

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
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
	gradient := weightedGram(o.features, o.slopes)
	// Changing κ adds a multiple of metric to G, up to a positive factor.
	metric := o.linear
	if o.alpha == 0 {
		metric = weightedGram(o.features, o.weights)
	} else if o.alpha < 0 {
		metric = gradient.Clone()
	}
	floats.Add(gradient.Data, o.linear.Data)
	least, descent, ok := leastEigenpair(gradient, metric)
	if !ok {
		return certificate{bound: math.Inf(-1)}
	}
	kappa := math.Exp(-least)
	if o.alpha != 0 {
		kappa = math.Pow(1-least, 1/math.Abs(o.alpha))
	}
	g, slopes := floats.ScaleTo(make([]float64, len(o.g)), kappa, o.g), make([]float64, len(o.g))
	bound := o.evaluate(g, slopes) + o.floor*floats.Sum(slopes) - floats.Dot(slopes, g)
	if !finite(bound) {
		bound = math.Inf(-1)
	}
	return certificate{bound: bound, descent: descent, violation: -least}
}

// leastEigenpair solves a·v = λ·metric·v for the least λ, with vᵀ·metric·v = 1.
func leastEigenpair(a, metric kernel.Matrix) (value float64, vector []float64, ok bool) {
	whitening := metric.Clone()
	if !kernel.InvertCholesky(whitening) {
		return 0, nil, false
	}
	values, vectors, ok := kernel.Eigen(kernel.Mul(kernel.Mul(whitening, a), whitening.T()))
	if !ok {
		return 0, nil, false
	}
	last := len(values) - 1
	return values[last], kernel.Mul(vectors.View(last, 0, 1, a.Cols), whitening).Data, true
}
