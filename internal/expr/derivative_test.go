package expr

import (
	"math"
	"slices"
	"testing"
)

func TestPartialsMatchDifferences(t *testing.T) {
	for _, source := range []string{
		"a*t*y - y/t + b - t", "-y^t + t^2.5 + a^y + y^3", "exp(t*y) + log(y) + log1p(t) + sqrt(y*t)",
		"abs(t - y) + 2*abs(t*y)", "sin(y)*cos(t) + tan(t*y) + tanh(t)", "erf(t) + normal_cdf(y/9)", "logsumexp(t, y/4)",
		"min(t, y) + 3*max(t, y) + 5*min(y, t) + 7*max(y, t)", "ifelse(t < y, t*y, y) + ifelse(t > y, t, y^2)",
		"floor(y + 0.2)*t + (t < 1)*y + lgamma(a)",
	} {
		var g Graph
		v, err := lower(&g, source)
		if err != nil {
			t.Fatal(err)
		}
		partials, ok := g.Partials([]Value{g.Outer(0), v}, 0, 1)
		if !ok || len(partials) != 2 {
			t.Fatalf("%s has the partials %v", source, partials)
		}
		for _, p := range partials {
			at := func(v Value, shift float64) float64 {
				result, moved := []float64{0}, slices.Clone(inner)
				moved[p.Input] += shift
				g.Compile(2, v).Eval(result, outer, moved)
				return result[0]
			}
			if got, want := at(p.Value, 0), (at(v, 1e-6)-at(v, -1e-6))/2e-6; p.Output != 1 || !(math.Abs(got-want) < 1e-6*(1+math.Abs(want))) {
				t.Errorf("%s by input %d is %g, want %g", source, p.Input, got, want)
			}
		}
	}
}

func TestPartialsLeaveOutZerosAndGiveUpOnLongFormulas(t *testing.T) {
	var g Graph
	step, _ := lower(&g, "t*(y > 1)")
	if partials, ok := g.Partials([]Value{step}, 1, 1); !ok || len(partials) > 0 {
		t.Errorf("a step has the partials %v (%t)", partials, ok)
	}
	gamma, _ := lower(&g, "lgamma(y)")
	product := g.Inner(0)
	for i := range 500 {
		product = g.apply(opMul, product, g.Inner(i))
	}
	for _, v := range []Value{gamma, product} {
		if partials, ok := g.Partials([]Value{v}, 0, 500); ok {
			t.Errorf("got %d partials", len(partials))
		}
	}
}
