package flat

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/dist"
)

func TestUniformPriorsBecomeFlat(t *testing.T) {
	prior, err := dist.NewPrior(
		dist.Scalar("a", dist.Uniform(-5, 3)), dist.Scalar("b", dist.Normal(4, 1)),
		dist.Scalar("c", dist.LogUniform(1e-5, 1e5)), dist.Scalar("d", dist.LogNormal(0, 1)))
	if err != nil {
		t.Fatal(err)
	}
	axes := Of(4, prior.FromNormal)
	if !slices.Equal(axes, Axes{true, false, true, false}) {
		t.Fatalf("the flat axes are %v", axes)
	}
	z, x := []float64{0.7, -1, -2.5, 2}, make([]float64, 4)
	prior.FromNormal(x, z)
	v := axes.FromNormal(z)
	if want := []float64{Bound * (x[0] + 1) / 4, -1, Bound * math.Log10(x[2]) / 5, 2}; !floats.EqualApprox(v, want, 1e-12) {
		t.Errorf("the flat coordinates are %v, want %v", v, want)
	}
	if back := axes.ToNormal(v); !floats.EqualApprox(back, z, 1e-10) {
		t.Errorf("%v came back as %v", z, back)
	}
	// The uniform density on both flat axes must turn into the standard normal one.
	if got, want := axes.LogJacobian(z)-2*math.Log(2*Bound), -math.Log(2*math.Pi)-(z[0]*z[0]+z[2]*z[2])/2; math.Abs(got-want) > 1e-12 {
		t.Errorf("the log-density is %g, want %g", got, want)
	}
	if !axes.Holds([]float64{1.7, 9, -1.7, 9}) || axes.Holds([]float64{0, 0, -1.8, 0}) {
		t.Error("only flat coordinates have bounds")
	}
}
