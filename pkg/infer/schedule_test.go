package infer_test

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/integrate/quad"

	"github.com/knothe-maps/knothe/pkg/dist"
	"github.com/knothe-maps/knothe/pkg/infer"
)

func TestSchedulesFollowThePapersFormulas(t *testing.T) {
	if got := must(infer.ExponentialSchedule(4, 2)); !floats.Equal(got, []float64{0.125, 0.25, 0.5, 1}) {
		t.Errorf("exponential: %v", got)
	}
	for _, logZ := range []float64{-12, 3} {
		for i, got := range must(infer.LogarithmicSchedule(5, logZ)) {
			if want := 2 * math.Log(1+(math.Exp(logZ/2)-1)*float64(i+1)/5) / logZ; math.Abs(got-want) > 1e-12 {
				t.Errorf("logarithmic, log Z = %g: temperature %d is %g, want %g", logZ, i+1, got, want)
			}
		}
	}
	if _, err := infer.ExponentialSchedule(3, 1); err == nil {
		t.Error("a ratio of 1 was accepted")
	}
	if _, err := infer.LogarithmicSchedule(0, -1); err == nil {
		t.Error("a schedule without layers was accepted")
	}
}

// With a N(0, 1) prior and the likelihood exp(-λx²/2), the tempered density is
// N(0, 1/(1 + βλ)). Neighbours' α-divergence is then about δ²/4, with δ the
// relative step in precision, and so falls as 1/L².
func TestNeighbouringTemperedDensitiesCloseInAsOneOverLSquared(t *testing.T) {
	const lambda = 3
	logEvidence := -0.5 * math.Log(1+lambda)
	largestDivergence := func(layers int, alpha float64) (largest float64) {
		before := 1.0
		for _, beta := range must(infer.LogarithmicSchedule(layers, logEvidence)) {
			after := 1 + beta*lambda
			f, g := dist.Normal(0, 1/math.Sqrt(after)), dist.Normal(0, 1/math.Sqrt(before))
			overlap := quad.Fixed(func(x float64) float64 { return math.Exp(alpha*f.LogProb(x) + (1-alpha)*g.LogProb(x)) }, -12, 12, 200, nil, 0)
			if exact := math.Sqrt(math.Pow(after, alpha) * math.Pow(before, 1-alpha) / (alpha*after + (1-alpha)*before)); math.Abs(overlap-exact) > 1e-10 {
				t.Fatalf("quadrature gives %g, and the closed form %g", overlap, exact)
			}
			largest, before = max(largest, (overlap-1)/(alpha*(alpha-1))), after
		}
		return largest
	}
	for _, alpha := range []float64{0.5, 2, 3} {
		if order := math.Log2(largestDivergence(128, alpha) / largestDivergence(256, alpha)); math.Abs(order-2) > 0.05 {
			t.Errorf("α = %g: the divergence falls as 1/L^%.3f", alpha, order)
		}
	}
}
