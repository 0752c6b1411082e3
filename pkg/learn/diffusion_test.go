package learn

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/sample/sobol"
	"github.com/knothe-maps/knothe/pkg/sos"
)

func TestTheFiniteSchedulerGivesThePapersTimes(t *testing.T) {
	opts := Paper()
	opts.Diffusion.Scheduler = Finite
	if err := opts.complete(1000, 2, 0); err != nil {
		t.Fatal(err)
	}
	// From the captions of its two-mode figure, which have two digits.
	for l, want := range map[int]float64{1: 1.0, 2: 0.71, 6: 0.28, 20: 0} {
		if got := opts.Diffusion.time(l); math.Abs(got-want) > 0.04 {
			t.Errorf("layer %d has time %v, want %v", l, got, want)
		}
	}
}

func TestTheOpenEndedSchedulerNearsZero(t *testing.T) {
	d := Diffusion{Scheduler: OpenEnded, Layers: 5, B: 0.8, Rho: 2}
	if got, want := []float64{d.time(5), d.time(10)}, []float64{-math.Log(0.8) / 2, -math.Log(0.96) / 2}; !floats.EqualApprox(got, want, 1e-12) {
		t.Errorf("the times are %v, want %v", got, want)
	}
}

func TestBlurIsTheOrnsteinUhlenbeckProcess(t *testing.T) {
	points := blur([][]float64{{7, 3}}, 1, math.Ln2, 20_000, rand.New(rand.NewPCG(1, 1)))
	if mean, variance := stat.MeanVariance(column(points, 1), nil); math.Abs(mean-1.5) > 0.02 || math.Abs(variance-0.75) > 0.02 || points[99][0] != 7 {
		t.Errorf("the mean is %v, the variance %v, and the given value %v", mean, variance, points[99][0])
	}
}

func TestPursuitSeesTheLayersOwnBasis(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	points := kernel.FromRows(sobol.Uniform(500, 4, rng))
	p, err := newPursuit(points, layerSpec{Rank: 2, Degree: 5}, rng)
	if err != nil {
		t.Fatal(err)
	}
	directions := p.random(rng, false)
	set, _ := sos.TotalDegree(2, 5)
	features, _ := sos.Features(sos.NormalLegendre, set, kernel.Mul(points, directions.T()).AllRows())
	var want float64
	for k := 1; k < set.Len(); k++ {
		var mean float64
		for i := range points.Rows {
			mean += features.At(i, k) / float64(points.Rows)
		}
		want += mean * mean
	}
	if got := p.index(directions); math.Abs(got/want-1) > 1e-3 {
		t.Errorf("the index is %v, want %v", got, want)
	}
}

func TestASubspaceThatCannotTurnStaysValid(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 4))
	u, err := findSubspace(kernel.FromRows(sobol.Normal(100, 5, rng)), layerSpec{Given: 4, Rank: 3, Degree: 1}, rng)
	if err != nil || math.Abs(u.At(2, 4)) != 1 {
		t.Errorf("got %v and the error %v", u.AllRows(), err)
	}
}

func TestAConditionalSubspaceKeepsItsBlocksAndFindsTheDependence(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 3))
	points := sobol.Normal(2000, 7, rng)
	for _, x := range points {
		x[5] = 0.7*math.Abs(0.6*x[0]+0.8*x[2]) + 0.7*x[5] - 0.56
	}
	u, err := findSubspace(kernel.FromRows(points), layerSpec{Given: 4, Rank: 2, Degree: 4}, rng)
	if err != nil {
		t.Fatal(err)
	}
	if floats.Norm(u.Row(0)[4:], 1) != 0 || floats.Norm(u.Row(1)[:4], 1) != 0 || math.Abs(0.6*u.At(0, 0)+0.8*u.At(0, 2)) < 0.97 || math.Abs(u.At(1, 5)) < 0.97 {
		t.Errorf("the directions are %.2f", u.AllRows())
	}
}
