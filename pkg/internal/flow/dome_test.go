package flow

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat/distmv"
)

// flank returns points in a small ball around (1, 1, 1), with a function's values there.
func flank(f func(z []float64) float64) (points [][]float64, values []float64) {
	points = Proposal{Ball([]float64{1, 1, 1}, 0.1, 1, Width{Share: 1, Scale: 1})}.Sample(2*DomeTerms(3), rand.New(rand.NewPCG(1, 1)))
	for _, z := range points {
		values = append(values, f(z))
	}
	return points, values
}

func TestADomeFindsATiltedModeFromItsFlank(t *testing.T) {
	const logMass = -7
	top := []float64{3, -1, 0.5}
	mode, _ := distmv.NewNormal(top, mat.NewSymDense(3, []float64{1, 0.5, 0.1, 0.5, 0.4, 0, 0.1, 0, 0.09}), nil)
	dome, ok := FitDome(flank(func(z []float64) float64 { return logMass + mode.LogProb(z) }))
	if !ok || !floats.EqualApprox(dome.Top, top, 1e-6) || math.Abs(dome.LogMass-logMass) > 1e-6 {
		t.Fatalf("fitted %t, with the top %v and the log mass %g", ok, dome.Top, dome.LogMass)
	}
	far := []float64{4, 0, 0}
	heights, radii := dome.LogTarget([][]float64{far})
	if math.Abs(heights[0]-logMass-mode.LogProb(far)) > 1e-6 || math.Abs(radii[0]*radii[0]/2-mode.LogProb(top)+mode.LogProb(far)) > 1e-6 {
		t.Errorf("the height is %g at the radius %g", heights[0], radii[0])
	}
}

func TestNoDomeFitsWhatHasNoTop(t *testing.T) {
	for name, f := range map[string]func(z []float64) float64{
		"a saddle":   func(z []float64) float64 { return z[0]*z[0] - z[1]*z[1] - z[2]*z[2] },
		"a plateau":  func([]float64) float64 { return 1 },
		"ripples":    func(z []float64) float64 { return math.Sin(1000*z[0]) - squaredNorm(z) },
		"impossible": func([]float64) float64 { return math.Inf(-1) },
	} {
		if dome, ok := FitDome(flank(f)); ok {
			t.Errorf("%s has a top at %v", name, dome.Top)
		}
	}
}

func TestNewtonsStepPointsAtTheTopFromAHeavyTail(t *testing.T) {
	top := []float64{30, -10, 5}
	mode, _ := distmv.NewStudentsT(top, mat.NewSymDense(3, []float64{1, 0.5, 0.1, 0.5, 0.4, 0, 0.1, 0, 0.09}), 4, nil)
	gradient, newton, ok := Uphill(flank(mode.LogProb))
	if !ok {
		t.Fatal("no fit")
	}
	way := floats.SubTo(make([]float64, 3), top, []float64{1, 1, 1})
	cosine := func(v []float64) float64 { return floats.Dot(v, way) / floats.Norm(v, 2) / floats.Norm(way, 2) }
	if !(cosine(newton) > 0.99) || !(cosine(gradient) > 0 && cosine(gradient) < 0.9) {
		t.Errorf("the step is %v and the gradient %v, but the top lies toward %v", newton, gradient, way)
	}
}
