package mapfile

import (
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/infer"
	"github.com/knothe-maps/knothe/pkg/layer"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func save(t *testing.T, text []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, text, 0o666); err != nil {
		t.Fatal(err)
	}
	return path
}

// shifted returns a map under which u is uniform on (0, 4), and log x is normal(u + 1, 0.5).
func shifted(t *testing.T, status infer.Status, efficiency float64) *Map {
	t.Helper()
	p := must(problem.Load(save(t, []byte("parameters:\n  u: uniform(0, 4)\n  x: lognormal(u, 1)\nlog_likelihood: 0\nderived:\n  noise: log(x) - u\n"))))
	transport := must(layer.NewMap(2, must(layer.NewAffine([]float64{0, 1}, [][]float64{{1, 0}, {0, 0.5}}))))
	result := &infer.Result{Map: must(layer.NewMixture(layer.Component{Weight: 1, Map: transport})), Status: status, MapEfficiency: efficiency}
	return must(Open(save(t, must(Encode(artifact.PosteriorMap, p.Parameters, result)))))
}

func TestTheDensityIsInTheParametersOwnUnits(t *testing.T) {
	exact := func(u, x float64) float64 {
		z := (math.Log(x) - u - 1) / 0.5
		return -z*z/2 - math.Log(4*x*0.5*math.Sqrt(2*math.Pi))
	}
	rows := [][]float64{{1, 7}, {3.9, 1e-3}, {0, 2}, {4, 100}, {-0.1, 1}, {1, 0}, {1, math.NaN()}}
	want := []float64{exact(1, 7), exact(3.9, 1e-3), exact(0, 2), exact(4, 100), math.Inf(-1), math.Inf(-1), math.NaN()}
	for i, got := range must(shifted(t, infer.Converged, 1).LogProb(rows)) {
		if got != want[i] && !(math.Abs(got-want[i]) < 1e-9) && !(math.IsNaN(got) && math.IsNaN(want[i])) {
			t.Errorf("at %v got %g, want %g", rows[i], got, want[i])
		}
	}
}

func TestDrawsEndInTheDerivedQuantities(t *testing.T) {
	const n = 10000
	var mean float64
	for _, row := range must(shifted(t, infer.Converged, 1).Sample(n, nil, rand.New(rand.NewPCG(1, 2)))) {
		mean += row[2] / n
	}
	if math.Abs(mean-1) > 0.02 {
		t.Errorf("the mean of the derived noise is %g, want 1", mean)
	}
}

func TestAPoorMapSaysSo(t *testing.T) {
	for _, c := range []struct {
		status     infer.Status
		efficiency float64
		says       string
	}{
		{infer.Converged, 0.9, ""},
		{infer.Converged, 0.12, "efficiency is low, 0.12"},
		{infer.Budget, math.NaN(), "efficiency is unknown"},
		{infer.Unreliable, 0.9, "the status unreliable"},
	} {
		if got := strings.Join(shifted(t, c.status, c.efficiency).Warnings, " "); !strings.Contains(got, c.says) || (got == "") != (c.says == "") {
			t.Errorf("%s with an efficiency of %g gave %q", c.status, c.efficiency, got)
		}
	}
}

func TestAStoredMapKeepsItsConstraint(t *testing.T) {
	for _, draw := range must(must(Open("testdata/v2/constraints.json")).Sample(500, nil, rand.New(rand.NewPCG(1, 1)))) {
		if !(draw[0] > draw[1]) {
			t.Fatalf("the draw %v breaks k1 > k2", draw)
		}
	}
}
