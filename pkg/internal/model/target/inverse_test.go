package target_test

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/dist"
	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
)

func TestInvertAndItsJacobianAgreeWithThePriorsDensity(t *testing.T) {
	prior, err := dist.NewPrior(dist.Scalar("scale", dist.Uniform(1, 2)), dist.Conditional("x", func(earlier []float64) dist.Distribution { return dist.Normal(5, earlier[0]) }))
	if err != nil {
		t.Fatal(err)
	}
	posed, z := target.New(prior, target.Tempering{}, nil), []float64{0.7, -1.9}
	x := posed.Parameters([][]float64{z})[0]
	if back, isPossible := posed.Invert(x); !isPossible || !floats.EqualApprox(back, z, 1e-8) {
		t.Errorf("got %v, %t, want %v", back, isPossible, z)
	}
	if got := proposal.LogReference(z) - posed.LogJacobian(z); math.Abs(got-prior.LogProb(x)) > 1e-6 {
		t.Errorf("the log density is %g, want %g", got, prior.LogProb(x))
	}
	if _, isPossible := posed.Invert([]float64{2.5, 5}); isPossible {
		t.Error("a point beyond a bound is possible")
	}
}
