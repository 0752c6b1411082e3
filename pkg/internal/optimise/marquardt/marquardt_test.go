package marquardt

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/dist"
	"github.com/knothe-maps/knothe/pkg/internal/model/flat"
	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
)

func objectiveOf(t *testing.T, observe func(x, predictions []float64) float64, parameters ...dist.Parameter) Objective {
	t.Helper()
	prior, err := dist.NewPrior(parameters...)
	if err != nil {
		t.Fatal(err)
	}
	return Objective{Target: target.New(prior, target.Tempering{}, observe), Axes: flat.Of(len(parameters), prior.FromNormal)}
}

func (o Objective) parametersAt(place []float64) []float64 {
	return o.Parameters([][]float64{o.Axes.ToNormal(place)})[0]
}

func climbFrom(o Objective, start []float64, predict func(x []float64) []float64) (top []float64) {
	c, places := o.Start(start)
	var runs []Run
	for len(places) > 0 && len(c.Heights) < 30 {
		if len(c.Steps) == 0 {
			runs = nil
		}
		for _, place := range places {
			runs = append(runs, Run{Place: place, Predictions: predict(o.parametersAt(place))})
		}
		places = o.Advance(&c, runs)
	}
	return o.parametersAt(c.Place)
}

func TestAClimbFindsTheLeastSquaresFitAndItsNoise(t *testing.T) {
	// Each time has two observations, 0.1 above and below 40·exp(-0.3·t).
	times := []float64{0, 1, 2, 4, 8}
	observe := func(x, predictions []float64) (sum float64) {
		for i, time := range times {
			miss := predictions[i] - 40*math.Exp(-0.3*time)
			sum -= (miss*miss+0.01)/(x[2]*x[2]) + 2*math.Log(x[2])
		}
		return sum
	}
	wide := dist.LogUniform(1e-5, 1e5)
	o := objectiveOf(t, observe, dist.Scalar("amplitude", wide), dist.Scalar("rate", wide), dist.Scalar("sigma", wide))
	for name, c := range map[string]struct{ scale, tolerance float64 }{"exact": {1e14, 1e-3}, "rounded": {1e3, 0.02}} {
		top := climbFrom(o, []float64{-0.5, -0.6, -1.5}, func(x []float64) []float64 {
			return list.Map(times, func(time float64) float64 { return math.Round(x[0]*math.Exp(-x[1]*time)*c.scale) / c.scale })
		})
		if floats.Div(top, []float64{40, 0.3, 0.1}); !floats.EqualApprox(top, []float64{1, 1, 1}, c.tolerance) {
			t.Errorf("with %s predictions the fit is %v times the true one", name, top)
		}
	}
}

func squares(_, predictions []float64) float64 { return -floats.Dot(predictions, predictions) / 2 }

func TestAClimbFollowsABentValleyToABound(t *testing.T) {
	o := objectiveOf(t, squares, dist.Scalar("a", dist.Uniform(-2, 0.8)), dist.Scalar("b", dist.Uniform(-2, 2)))
	top := climbFrom(o, []float64{-1, 1}, func(x []float64) []float64 { return []float64{1000 * (x[1] - x[0]*x[0]), 10 * (1 - x[0])} })
	if !floats.EqualApprox(top, []float64{0.8, 0.64}, 0.005) {
		t.Errorf("Rosenbrock's valley led to %v", top)
	}
}

func TestCurvaturesOfVeryDifferentSizes(t *testing.T) {
	o := objectiveOf(t, squares, dist.Scalar("a", dist.Normal(0, 1)), dist.Scalar("b", dist.Normal(0, 1)))
	axes, curvatures := o.CurvatureOf([]float64{0.3, -0.2999}, func(places [][]float64) [][]float64 {
		return list.Map(places, func(v []float64) []float64 { return []float64{1e4 * (v[0] + v[1]), v[0] - v[1]} })
	})
	if math.Abs(curvatures[0]/2e8-1) > 0.01 || math.Abs(curvatures[1]/3-1) > 0.01 || math.Abs(axes.At(0, 0)-axes.At(0, 1)) > 1e-6 {
		t.Errorf("got the curvatures %v along %v, want 2e8 and 3 along the diagonals", curvatures, axes.AllRows())
	}
}

func TestAStraightRidgeIsFlatFromBesideItsCrest(t *testing.T) {
	// The data fix scale × amount to 0.4%, and the scale acts in the observation model.
	wide := dist.LogUniform(1e-5, 1e5)
	o := objectiveOf(t, func(x, predictions []float64) float64 {
		return squares(x, []float64{(x[0]*predictions[0] - 1) / 0.004})
	}, dist.Scalar("scale", wide), dist.Scalar("amount", wide))
	axes, curvatures := o.CurvatureOf([]float64{0.5, -0.499}, func(places [][]float64) [][]float64 {
		return list.Map(places, func(v []float64) []float64 { return o.parametersAt(v)[1:] })
	})
	if curvatures[1] > 10 || math.Abs(axes.At(1, 0)+axes.At(1, 1)) > 3e-4 {
		t.Errorf("got the curvatures %v along %v", curvatures, axes.AllRows())
	}
}
