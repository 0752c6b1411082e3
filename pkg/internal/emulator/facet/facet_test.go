package facet

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/sample/sobol"
)

func TestFitFindsEachWayOfFailing(t *testing.T) {
	points := sobol.Normal(1000, 6, rand.New(rand.NewPCG(1, 1)))
	var values []float64
	for _, z := range points {
		floats.Scale(1.5, z)
		values = append(values, max(z[0]-4, 1.5*(z[1]-4), -z[2]-5))
	}
	planes := Fit(points, values)
	for _, want := range [][]float64{{4, 0, 0, 0, 0, 0}, {0, 4, 0, 0, 0, 0}, {0, 0, -5, 0, 0, 0}} {
		if !slices.ContainsFunc(planes, func(p Plane) bool {
			return floats.Distance(p.Nearest(0), want, 2) < 0.01 && math.Abs(p.Distance(0)-floats.Norm(want, 2)) < 0.01
		}) {
			t.Errorf("none of %v leads to %v", planes, want)
		}
	}
	if flat := Fit(points, make([]float64, len(points))); len(flat) > 0 {
		t.Errorf("a constant gave %v", flat)
	}
}
