package layer

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/distuv"
)

func TestTriangularLayerHasTheDensityOfItsConditionals(t *testing.T) {
	wide := [2]float64{-50, 50}
	m := must(NewMap(2, must(NewTriangular([]Conditional{
		{Mean: []Term{{Coefficient: 1}}, LogScaleRange: wide, Range: [2]float64{-1, 2}},
		{Mean: []Term{{Coefficient: 2, Factors: []int{0, 0}}}, LogScale: []Term{{Coefficient: 0.5, Factors: []int{0}}}, LogScaleRange: [2]float64{0, 9}, Range: wide},
	}))))
	points := m.Sample(200, rand.New(rand.NewPCG(1, 1)))
	reference, _, err := m.Pullback(points)
	if err != nil {
		t.Fatal(err)
	}
	back, _, err := m.Pushforward(reference)
	if err != nil {
		t.Fatal(err)
	}
	for i, got := range must(m.LogProb(points)) {
		x, bounded := points[i], max(-1, min(2, points[i][0]))
		second := distuv.Normal{Mu: 2 * bounded * bounded, Sigma: math.Exp(max(0, x[0]/2))}
		if want := distuv.UnitNormal.LogProb(x[0]-1) + second.LogProb(x[1]); math.Abs(got-want) > 1e-12 || !floats.EqualApprox(back[i], x, 1e-12) {
			t.Fatalf("at %v: log-density %g, want %g; there and back gives %v", x, got, want, back[i])
		}
	}
}

func TestTriangularTermsMayUseEarlierCoordinatesOnly(t *testing.T) {
	if _, err := NewTriangular([]Conditional{{Mean: []Term{{Coefficient: 1, Factors: []int{0}}}}}); err == nil {
		t.Error("a coordinate may depend on itself")
	}
}
