package single

import "math"

// Activate replaces each x by x·g(x), and sets its slope. The gate g(x) = (1 + x/√(x² + 4))/2
// is much like SiLU's, and needs no exponential.
func Activate(values, slopes []float32) {
	for i := vectorActivate(values, slopes); i < len(values); i++ {
		x := values[i]
		r := 1 / sqrt(x*x+4)
		gate := 0.5 + 0.5*x*r
		values[i], slopes[i] = x*gate, gate+2*x*r*r*r
	}
}

// AdamStep holds the constants of one step of AdamW. The assembly knows their order.
type AdamStep struct {
	// Each moment keeps a share of itself, and gains one of the gradient or its square.
	KeepFirst, GainFirst, KeepSecond, GainSecond float32
	Rate, Epsilon, KeepWeight                    float32
}

// Apply updates weights and the two moments of their gradient.
func (s *AdamStep) Apply(weights, gradient, first, second []float32) {
	for i := vectorAdam(s, weights, gradient, first, second); i < len(weights); i++ {
		g := gradient[i]
		first[i], second[i] = s.KeepFirst*first[i]+s.GainFirst*g, s.KeepSecond*second[i]+s.GainSecond*g*g
		weights[i] = s.KeepWeight*weights[i] - s.Rate*first[i]/(sqrt(second[i])+s.Epsilon)
	}
}

func sqrt(x float32) float32 { return float32(math.Sqrt(float64(x))) }
