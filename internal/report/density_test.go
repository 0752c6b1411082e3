package report

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/distuv"
	"gonum.org/v1/plot"
)

// repeated holds each of its draws twice, as resampling does.
func repeated(draw func(*rand.Rand) (x, y float64)) (x, y sample) {
	rng := rand.New(rand.NewPCG(3, 4))
	var xs, ys []float64
	for range 2000 {
		x, y := draw(rng)
		xs, ys = append(xs, x, x), append(ys, y, y)
	}
	return newSample(xs), newSample(ys)
}

func TestDensityMatchesClosedForms(t *testing.T) {
	narrow := distuv.Normal{Mu: 3, Sigma: 0.15}
	for name, c := range map[string]struct {
		draw func(*rand.Rand) float64
		prob func(float64) float64
	}{
		"normal":      {(*rand.Rand).NormFloat64, distuv.UnitNormal.Prob},
		"uniform":     {(*rand.Rand).Float64, func(float64) float64 { return 1 }},
		"exponential": {(*rand.Rand).ExpFloat64, distuv.Exponential{Rate: 1}.Prob},
		"two narrow modes": {
			func(r *rand.Rand) float64 { return float64(6*r.IntN(2)-3) + 0.15*r.NormFloat64() },
			func(x float64) float64 { return narrow.Prob(math.Abs(x)) / 2 },
		},
	} {
		s, _ := repeated(func(r *rand.Rand) (float64, float64) { return c.draw(r), 0 })
		d, distance := s.density(), 0.0
		for i := 2; i < len(d.x)-2; i++ {
			distance += math.Abs(d.y[i]-c.prob(d.x[i])) * (d.x[3] - d.x[2])
		}
		// A kernel estimate from 2,000 draws is off by about 0.05 in L1.
		if !(distance < 0.1) {
			t.Errorf("%s: L1 distance %.3f", name, distance)
		}
	}
}

func TestBulkKeepsASmallModeAndDropsAnOutlier(t *testing.T) {
	s, _ := repeated(func(r *rand.Rand) (float64, float64) {
		if r.Float64() < 0.03 {
			return 100 + r.NormFloat64(), 0
		}
		return r.NormFloat64(), 0
	})
	if bulk := newSample(append(s.values, -1e6)).bulk(); bulk.lo < -5 || bulk.hi < 101 {
		t.Errorf("got %v", bulk)
	}
}

// signedArea is negative for a hole.
func signedArea(c curve) float64 {
	sum := 0.0
	for i := range c.x {
		next := (i + 1) % len(c.x)
		sum += c.x[i]*c.y[next] - c.x[next]*c.y[i]
	}
	return sum / 2
}

func TestRegionsMatchClosedForms(t *testing.T) {
	// 90% of a standard normal pair lies in a disc of this area.
	disc := -2 * math.Pi * math.Log(0.1)
	for name, c := range map[string]struct {
		draw  func(*rand.Rand) (x, y float64)
		area  float64
		loops int
	}{
		"thin ridge": {func(r *rand.Rand) (float64, float64) {
			x := r.NormFloat64()
			return x, 5*x + 1e-4*r.NormFloat64()
		}, 1e-4 * disc, 1},
		"four modes": {func(r *rand.Rand) (float64, float64) {
			return float64(12*r.IntN(2)) + r.NormFloat64(), float64(12*r.IntN(2)) + r.NormFloat64()
		}, 4 * disc, 4},
		"ring": {func(r *rand.Rand) (float64, float64) {
			sin, cos := math.Sincos(2 * math.Pi * r.Float64())
			radius := 1 + 0.1*r.NormFloat64()
			return radius * cos, radius * sin
		}, 2 * math.Pi * 0.329, 2},
	} {
		x, y := repeated(c.draw)
		total, loops := 0.0, 0
		for _, area := range mapped(regions(x, y, 0.9)[0], signedArea) {
			if total += area; math.Abs(area) > c.area/50 {
				loops++
			}
		}
		if math.Abs(total/c.area-1) > 0.1 || loops != c.loops {
			t.Errorf("%s: %d outlines of area %.4g, want %d of %.4g", name, loops, total, c.loops, c.area)
		}
	}
}

func TestTicksAreShortAndDistinct(t *testing.T) {
	for _, c := range []struct {
		axis   axis
		want   string
		offset float64
	}{
		{axis{span: span{-0.11, 0.32}}, "−0.1 0 0.1 0.2 0.3", 0},
		{axis{span: span{0.9e-7, 3.3e-7}}, "1e−7 1.5e−7 2e−7 2.5e−7 3e−7", 0},
		{axis{span: span{1e9 - 0.025, 1e9 + 0.025}}, "−0.02 −0.01 0 0.01 0.02", 1e9},
		{axis{span: span{-2.2, 0.1}, logarithmic: true}, "0.01 0.1 1", 0},
		{axis{span: span{-0.1, 1.1}, whole: true}, "0 1", 0},
	} {
		ticks, offset := c.axis.ticks(5)
		labels := mapped(ticks, func(t plot.Tick) string { return t.Label })
		if !slices.Equal(labels, strings.Fields(c.want)) || offset != c.offset {
			t.Errorf("%+v: got %v from %v", c.axis, labels, offset)
		}
	}
}

func TestDrawsThatMatchTheDataGetTheSameCurve(t *testing.T) {
	// Half of the values are zero: exactly in the data, and nearly in the draws.
	rng := rand.New(rand.NewPCG(4, 4))
	draws, data := make([]float64, 4000), make([]float64, 4000)
	for i := range draws {
		if draws[i] = 1e-3 * rng.Float64(); i%2 == 0 {
			draws[i], data[i] = 10+3*rng.Float64(), 10+3*rng.Float64()
		}
	}
	own, theirs := newSample(draws).densityBeside(newSample(data))
	if gap, peak := floats.Distance(own.y, theirs.y, math.Inf(1)), floats.Max(own.y); !(gap < 0.05*peak) {
		t.Errorf("the curves differ by %g, at a peak of %g", gap, peak)
	}
}
