package principal

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/dist"
	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
)

func TestScalesAreTheCovariancesAndMovesChangeOnlyTheirCoordinates(t *testing.T) {
	const n, length = 300, 0.1
	m, covariance := dist.Matern{Length: length, Smoothness: 0.5}, kernel.New(n, n)
	for i := range n {
		m.Points = append(m.Points, []float64{float64(i) / n})
		for j := range n {
			covariance.Set(i, j, math.Exp(-math.Abs(float64(i-j))/n/length))
		}
	}
	prior, err := dist.NewPrior(dist.Field("m", m), dist.Scalar("a", dist.Uniform(0, 1)))
	if err != nil {
		t.Fatal(err)
	}
	b, err := Of(t.Context(), target.New(prior, target.Tempering{}, nil))
	if err != nil || b.Len() != n+1 || len(b.Plain) != 1 || b.Plain[0] != n {
		t.Fatalf("%d directions, with the plain ones %v: %v", b.Len(), b.Plain, err)
	}
	values, _, _ := kernel.Eigen(covariance)
	for _, k := range []int{5, 20, 100, 250} {
		if got, want := b.Scales[1+k], math.Sqrt(values[k]/values[0]); math.Abs(got/want-1) > 0.2 {
			t.Errorf("scale %d is %g, want %g", k, got, want)
		}
	}
	rng := rand.New(rand.NewPCG(1, 1))
	points, changes := kernel.Normal(7, n+1, rng), kernel.Normal(7, n+1, rng)
	want := b.Project(points.AllRows())
	floats.Add(want.Data, changes.Data)
	if b.Move(points, changes); !floats.EqualApprox(b.Project(points.AllRows()).Data, want.Data, 1e-9) {
		t.Error("the directions are not orthonormal")
	}
}
