package layer

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/internal/sample/sobol"
	"github.com/knothe-maps/knothe/pkg/sdp"
)

// bentLogRatio is the log-density of z₁ ~ N(0, 0.7²), z₂ ~ N(0.8·tanh z₁, 0.7²)
// over the standard normal's. Other coordinates are standard normal.
func bentLogRatio(z []float64) float64 {
	return referenceLogProb([]float64{z[0] / 0.7, (z[1] - 0.8*math.Tanh(z[0])) / 0.7}) - 2*math.Log(0.7) - referenceLogProb(z[:2])
}

func bentSamples(n, dim int, rng *rand.Rand) [][]float64 {
	points := sobol.Normal(n, dim, rng)
	for _, z := range points {
		z[0] *= 0.7
		z[1] = 0.8*math.Tanh(z[0]) + 0.7*z[1]
	}
	return points
}

// bentData draws from a reference widened by the factor, and weighs the draws back.
func bentData(n, dim int, widening, offset float64, rng *rand.Rand) Data {
	data := Data{Points: sobol.Normal(n, dim, rng)}
	for _, z := range data.Points {
		logProposal := referenceLogProb(z)
		for j := range z {
			z[j] *= widening
		}
		data.LogWeights = append(data.LogWeights, referenceLogProb(z)-logProposal-offset)
		data.LogRatios = append(data.LogRatios, bentLogRatio(z)+offset)
	}
	return data
}

// divergenceFromBent estimates KL(target ‖ layer), which is 0.34 for the identity.
func divergenceFromBent(l Layer, rng *rand.Rand) float64 {
	points := bentSamples(2048, l.Dim(), rng)
	terms := must(must(NewMap(l.Dim(), l)).LogProb(points))
	for i, z := range points {
		terms[i] = bentLogRatio(z) + referenceLogProb(z) - terms[i]
	}
	return stat.Mean(terms, nil)
}

func TestFitSoSApproachesTheTarget(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	plane := [][]float64{{0.6, 0.8, 0, 0, 0}, {-0.8, 0.6, 0, 0, 0}}
	for name, c := range map[string]struct {
		data Data
		opts SoSOptions
	}{
		"α = -0.5":      {bentData(1024, 2, 1, 0, rng), SoSOptions{Alpha: -0.5}},
		"α = 0":         {bentData(1024, 2, 1, 0, rng), SoSOptions{}},
		"α = 0.5":       {bentData(1024, 2, 1, 0, rng), SoSOptions{Alpha: 0.5, SampledMass: 0.95}},
		"α = 2, offset": {bentData(1024, 2, 1.5, 1e5, rng), SoSOptions{Alpha: 2, SampledMass: 0.95, Floor: 0.02, Penalty: 0.3}},
		"lazy":          {bentData(1024, 5, 1, 0, rng), SoSOptions{Alpha: 1, SampledMass: 0.95, Directions: plane}},
		"samples":       {Data{Points: bentSamples(2048, 2, rng)}, SoSOptions{}},
	} {
		c.opts.Degree, c.opts.Solver.Tolerance = 6, 1e-3
		l, report, err := FitSoS(c.data, c.opts)
		if err != nil || report.Status != sdp.Solved {
			t.Fatalf("%s: report %+v, error %v", name, report, err)
		}
		if kl := divergenceFromBent(l, rand.New(rand.NewPCG(2, 2))); !(math.Abs(kl) < 0.03) {
			t.Errorf("%s: the divergence is %v", name, kl)
		}
	}
}

func TestConditionalFitLeavesTheGivenVariableAlone(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	l, report, err := FitSoS(Data{Points: bentSamples(2048, 2, rng)}, SoSOptions{Given: 1, Degree: 5, Solver: sdp.Options{Tolerance: 1e-3}})
	if err != nil || report.Status != sdp.Solved {
		t.Fatalf("report %+v, error %v", report, err)
	}
	moved, _, _ := must(NewMap(2, l)).Pushforward([][]float64{{0.5, 0}})
	if moved[0][0] != 0.5 || math.Abs(moved[0][1]-0.8*math.Tanh(0.5)) > 0.03 {
		t.Errorf("the conditional median is at %v", moved[0])
	}
	// Only the first variable's marginal is left unexplained.
	if kl, want := divergenceFromBent(l, rng), (0.49-1)/2-math.Log(0.7); math.Abs(kl-want) > 0.01 {
		t.Errorf("the divergence is %v, want %v", kl, want)
	}
}

func TestFitSoSTakesImpossiblePointsAndHugeRatios(t *testing.T) {
	data := bentData(512, 2, 1, 0, rand.New(rand.NewPCG(1, 3)))
	for i, z := range data.Points {
		if z[0] < 0 {
			data.LogRatios[i] = math.Inf(-1)
		}
	}
	data.Points[0], data.LogWeights[0], data.LogRatios[0] = []float64{40, 0}, -800, 780
	l, _, err := FitSoS(data, SoSOptions{Degree: 6, Alpha: 1, SampledMass: 0.9})
	if err != nil {
		t.Fatal(err)
	}
	draws := must(NewMap(2, l)).Sample(1000, rand.New(rand.NewPCG(1, 4)))
	if n := len(slices.DeleteFunc(draws, func(z []float64) bool { return z[0] > 0 })); n > 100 {
		t.Errorf("%d draws of 1000 are impossible", n)
	}
}

func TestFitSoSRejectsBadData(t *testing.T) {
	points := [][]float64{{0, 1}, {1, 0}}
	for name, c := range map[string]struct {
		data Data
		opts SoSOptions
	}{
		"no points":         {},
		"ragged":            {data: Data{Points: [][]float64{{0, 1}, {1}}}},
		"NaN point":         {Data{Points: [][]float64{{0, math.NaN()}}}, SoSOptions{Degree: 1}},
		"short weights":     {data: Data{Points: points, LogWeights: []float64{0}}},
		"NaN ratio":         {data: Data{Points: points, LogRatios: []float64{0, math.NaN()}}},
		"all impossible":    {data: Data{Points: points, LogRatios: []float64{math.Inf(-1), math.Inf(-1)}}},
		"zero at α = 0":     {data: Data{Points: points, LogRatios: []float64{0, math.Inf(-1)}}},
		"skew directions":   {Data{Points: points}, SoSOptions{Directions: [][]float64{{1, 0}, {0.6, 0.8}}}},
		"everything given":  {Data{Points: points}, SoSOptions{Given: 2}},
		"too high a degree": {Data{Points: points}, SoSOptions{Degree: 100}},
	} {
		if _, _, err := FitSoS(c.data, c.opts); err == nil {
			t.Errorf("%s: no error", name)
		}
	}
}

// BenchmarkFitSoS is a rough fit of the kind that an automatic run makes.
func BenchmarkFitSoS(b *testing.B) {
	data := bentData(1000, 2, 1.2, 0, rand.New(rand.NewPCG(1, 1)))
	opts := SoSOptions{Degree: 6, Alpha: 1, SampledMass: 0.95, Floor: 0.02, Penalty: 0.3, Solver: sdp.Options{Tolerance: 1e-2}}
	for b.Loop() {
		if _, _, err := FitSoS(data, opts); err != nil {
			b.Fatal(err)
		}
	}
}

// BenchmarkSample draws from five full layers of degree 6 in two dimensions.
func BenchmarkSample(b *testing.B) {
	rng := rand.New(rand.NewPCG(1, 1))
	l, _, err := FitSoS(bentData(1000, 2, 1.2, 0, rng), SoSOptions{Degree: 6, Alpha: 1, Floor: 0.02})
	m := must(NewMap(2, slices.Repeat([]Layer{must(l, err)}, 5)...))
	for b.Loop() {
		m.Sample(1000, rng)
	}
	b.ReportMetric(1000*float64(b.N)/b.Elapsed().Seconds(), "draws/s")
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
