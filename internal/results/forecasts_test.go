package results

import (
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"gonum.org/v1/gonum/stat"
)

func normals(rng *rand.Rand, n int, through func(z float64) float64) []float64 {
	values := make([]float64, n)
	for i := range values {
		values[i] = through(rng.NormFloat64())
	}
	return values
}

func TestOnlyARoundNumberFarApartIsACode(t *testing.T) {
	heads := []float64{20.13, 20.4, 19.87, 21.02}
	for _, c := range []struct {
		values []float64
		share  float64
	}{
		{append(slices.Clone(heads), -1e30), 0.2},
		{append(slices.Clone(heads), float64(float32(-1e30)), 1e30, -999.99, math.NaN()), 0.5},
		{append(slices.Clone(heads), -999.99), 0.2},
		{[]float64{-1e30, -1e30}, 1},
		{[]float64{-999.99, -999.99}, 0},
		{append(slices.Clone(heads), 48213.377), 0},
		{[]float64{1000, 1200, 1300, 2000}, 0},
		{[]float64{0, 0, 0, 5000}, 0},
		{[]float64{1.1e30, 2e30, 2.6e30, 3e30}, 0},
	} {
		if _, gap := Present(c.values); math.Abs(gap.Share-c.share) > 1e-12 {
			t.Errorf("%v lacks a share of %g, want %g", c.values, gap.Share, c.share)
		}
	}
	if q, gap := Describe("h", []float64{1, -1e30, 3}, []float64{1, 4, 3}); q.Mean != 2.5 || gap.Share != 0.5 {
		t.Errorf("got %+v and %+v", q, gap)
	}
}

func TestATrialFailsOnEachKindOfError(t *testing.T) {
	same, steep := func(z float64) float64 { return z }, func(z float64) float64 { return math.Exp(2 * z) }
	for name, c := range map[string]struct {
		truth, emulator func(z float64) float64
		passes          bool
	}{
		"nearly exact":             {same, func(z float64) float64 { return z + 0.05*math.Sin(9*z) }, true},
		"constant":                 {func(float64) float64 { return 7 }, func(z float64) float64 { return 7 + 1e-12*z }, true},
		"biased":                   {same, func(z float64) float64 { return z + 0.4 }, false},
		"wrong on the short side":  {steep, func(z float64) float64 { return steep(z) + 0.3*math.Sin(9*z) }, false},
		"wild beyond the runs":     {same, func(z float64) float64 { return z + 1e4*max(0, z-3) }, false},
		"a number for what is NaN": {func(z float64) float64 { return math.Sqrt(z + 1) }, func(z float64) float64 { return math.Sqrt(max(0, z+1)) }, false},
	} {
		stream := func(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 1)) }
		trial := Trial{Emulated: normals(stream(1), 4000, c.emulator), Runs: normals(stream(2), 40, c.truth), HeldOut: normals(stream(2), 40, c.emulator)}
		if trial.IsPassed(trial.Emulated) != c.passes {
			t.Errorf("%s: passed is not %t", name, c.passes)
		}
	}
}

func TestBalancingShrinksTheErrorOfAFewRuns(t *testing.T) {
	rng, same := rand.New(rand.NewPCG(1, 2)), func(z float64) float64 { return z }
	points := func(n int) [][]float64 { return slices.Collect(slices.Chunk(normals(rng, 2*n, same), 2)) }
	draws, equal := points(4000), slices.Repeat([]float64{1}, 40)
	var before, after float64
	for range 50 {
		runs := points(len(equal))
		var values []float64
		for _, x := range runs {
			values = append(values, math.Exp(x[0]/2)+x[1])
		}
		before += math.Pow(stat.Mean(values, equal)-math.Exp(0.125), 2)
		after += math.Pow(stat.Mean(values, Balance(runs, equal, draws))-math.Exp(0.125), 2)
	}
	if after > before/5 {
		t.Errorf("the squared error went from %g to %g", before, after)
	}
}

func TestManyScalarsBecomeOneVariable(t *testing.T) {
	d := InferenceData{Posterior: Draws{Names: []string{"v[1]", "v[2]"}}}
	for i := range 100_000 {
		d.Posterior.Names = append(d.Posterior.Names, "k"+strconv.Itoa(i))
	}
	row := make([]float64, len(d.Posterior.Names))
	d.Posterior.Rows = slices.Repeat([][]float64{row}, MostInferenceDraws(len(row), 0))
	d.Prior = d.Posterior.Rows
	var size byteCount
	files := d.Files()
	for _, f := range files {
		if err := f.Write(&size); err != nil {
			t.Fatal(err)
		}
	}
	if len(files) > 50 || size > 200e6 || len(d.Prior) < 50 {
		t.Errorf("%d draws take %d bytes in %d files", len(d.Prior), size, len(files))
	}
}

type byteCount int

func (n *byteCount) Write(p []byte) (int, error) {
	*n += byteCount(len(p))
	return len(p), nil
}
