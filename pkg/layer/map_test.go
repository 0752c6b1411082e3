package layer

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/diff/fd"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/knothe-maps/knothe/pkg/internal/sample/sobol"
)

// randomSoS returns a layer of degree 4 in five dimensions, on a random subspace of that rank.
func randomSoS(rank, given int, rng *rand.Rand) Layer {
	var qr mat.QR
	var q mat.Dense
	qr.Factorize(mat.NewDense(5, 5, slices.Concat(sobol.Normal(5, 5, rng)...)))
	qr.QTo(&q)
	r := sosRecord{Dim: 5, Directions: rowsOf(&q)[:rank], Given: given, Degree: 4, Floor: 0.02}
	r.Factor = sobol.Normal(4, must(r.indexSet()).Len(), rng)
	return must(newSoS(r))
}

// testMaps returns each layer of the format sample alone, its two maps, and some in five dimensions.
func testMaps(tb testing.TB) map[string]*Map {
	maps := map[string]*Map{}
	for i, c := range sampleMixture(tb).Components() {
		maps[fmt.Sprint("sample ", i)] = c.Map
		for k, l := range c.Map.Layers() {
			maps[fmt.Sprintf("sample %d layer %d", i, k)] = must(NewMap(2, l))
		}
	}
	rng := rand.New(rand.NewPCG(3, 3))
	maps["full"] = must(NewMap(5, randomSoS(5, 0, rng)))
	maps["lazy"] = must(NewMap(5, randomSoS(2, 0, rng), randomSoS(3, 0, rng), randomSoS(3, 2, rng)))
	return maps
}

func TestPullbackUndoesPushforwardInTheTailsToo(t *testing.T) {
	for name, m := range testMaps(t) {
		for _, widening := range []float64{1, 4, 20} {
			// More than a chunk, so that the seams are crossed.
			reference := sobol.Normal(chunk+60, m.Dim(), rand.New(rand.NewPCG(1, 1)))
			for _, xi := range reference {
				floats.Scale(widening, xi)
			}
			points, forward, err := m.Pushforward(reference)
			back, inverse, backErr := m.Pullback(points)
			if err != nil || backErr != nil {
				t.Fatal(err, backErr)
			}
			for i, xi := range reference {
				if !floats.EqualApprox(back[i], xi, 1e-9) || !(math.Abs(forward[i]+inverse[i]) < 1e-7) {
					t.Fatalf("%s: %v came back as %v, with log-determinants %v and %v", name, xi, back[i], forward[i], inverse[i])
				}
			}
		}
	}
}

func TestLogDetMatchesFiniteDifferences(t *testing.T) {
	for name, m := range testMaps(t) {
		reference := sobol.Normal(8, m.Dim(), rand.New(rand.NewPCG(1, 2)))
		_, logDet, _ := m.Pushforward(reference)
		jacobian := mat.NewDense(m.Dim(), m.Dim(), nil)
		for i, xi := range reference {
			fd.Jacobian(jacobian, func(y, x []float64) {
				moved, _, _ := m.Pushforward([][]float64{x})
				copy(y, moved[0])
			}, xi, &fd.JacobianSettings{Formula: fd.Central, Step: 1e-6})
			if want, sign := mat.LogDet(jacobian); sign < 0 || !(math.Abs(logDet[i]-want) < 1e-5) {
				t.Errorf("%s: at %v the log-determinant is %v, want %v", name, xi, logDet[i], want)
			}
		}
	}
}

func TestMixtureHasUnitMassAndDrawsFollowIt(t *testing.T) {
	const reach, step, draws = 16.0, 0.125, 20_000
	m := sampleMixture(t)
	quadrant := func(x []float64) int { return int(math.Copysign(0.5, x[0]) + math.Copysign(1, x[1]) + 1.5) }
	var grid [][]float64
	for x := step/2 - reach; x < reach; x += step {
		for y := step/2 - reach; y < reach; y += step {
			grid = append(grid, []float64{x, y})
		}
	}
	var masses, shares [4]float64
	for i, logProb := range must(m.LogProb(grid)) {
		masses[quadrant(grid[i])] += math.Exp(logProb) * step * step
	}
	if mass := floats.Sum(masses[:]); !(math.Abs(mass-1) < 1e-3) {
		t.Errorf("the mass is %v", mass)
	}
	for _, x := range m.Sample(draws, rand.New(rand.NewPCG(1, 3))) {
		shares[quadrant(x)] += 1.0 / draws
	}
	if !floats.EqualApprox(shares[:], masses[:], 0.012) {
		t.Errorf("the quadrants hold %.3f of the draws, but %.3f of the mass", shares, masses)
	}
}

func TestLazyLayerMovesOnlyItsFreeDirections(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 4))
	l := randomSoS(2, 1, rng)
	reference := sobol.Normal(20, 5, rng)
	points, _, _ := must(NewMap(5, l)).Pushforward(reference)
	for i, x := range points {
		floats.Sub(x, reference[i])
		if along := floats.Dot(x, l.record().SoS.Directions[1]); along == 0 || math.Abs(floats.Norm(x, 2)-math.Abs(along)) > 1e-12 {
			t.Errorf("point %d moved by %v, of which %v along the free direction", i, x, along)
		}
	}
}

func TestLogProbIsFiniteAtEveryFinitePoint(t *testing.T) {
	for name, m := range testMaps(t) {
		for _, far := range []float64{50, -1e6, 1e160, -math.MaxFloat64} {
			if logProb := must(m.LogProb([][]float64{slices.Repeat([]float64{far}, m.Dim())})); !allFinite(logProb) || logProb[0] > -20 {
				t.Errorf("%s: the log-density at %g is %v", name, far, logProb[0])
			}
		}
	}
}

func TestPointsOfTheWrongLengthAreAnError(t *testing.T) {
	if _, err := sampleMixture(t).LogProb([][]float64{{1, 2}, {3}}); err == nil {
		t.Error("no error")
	}
}
