package weights

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
)

var zero = math.Inf(-1)

func TestESSAndMeanSurviveHugeOffsets(t *testing.T) {
	logWeights := []float64{-1e9, -1e9 + math.Log(3), zero}
	if got := ESS(logWeights); math.Abs(got-1.6) > 1e-6 {
		t.Errorf("ESS %g, want 16/10", got)
	}
	if got := LogMean(logWeights) + 1e9; math.Abs(got-math.Log(4.0/3)) > 1e-6 {
		t.Errorf("log mean %g, want log 4/3", got)
	}
	if got := ESS([]float64{zero, zero}); got != 0 {
		t.Errorf("ESS %g without any weight", got)
	}
}

func TestClip(t *testing.T) {
	if got := Clip([]float64{5, 1, zero, 9, 3}, 3); !slices.Equal(got, []float64{3, 1, zero, 3, 3}) {
		t.Errorf("got %v", got)
	}
}

func TestSystematicSamplingIsUnbiased(t *testing.T) {
	const picks, repeats = 5, 20000
	rng := rand.New(rand.NewPCG(1, 1))
	w := []float64{100, 0, 1, 2, 3, 4, 5, 6, 7, 0.5}
	chances, seen := Inclusion(w, picks), make([]float64, len(w))
	if math.Abs(floats.Sum(chances)-picks) > 1e-12 || chances[0] != 1 || math.Abs(chances[4]/chances[2]-3) > 1e-12 {
		t.Fatalf("chances %v", chances)
	}
	for range repeats {
		picked := slices.Compact(Resample(chances, picks, rng))
		if len(picked) != picks {
			t.Fatalf("%v are not distinct", picked)
		}
		for _, i := range picked {
			seen[i] += 1.0 / repeats
		}
	}
	if !floats.EqualApprox(seen, chances, 0.015) {
		t.Errorf("picked %v of the time, want %v", seen, chances)
	}
}

func TestParetoKRecoversTheShape(t *testing.T) {
	const n = 20000
	for _, k := range []float64{-0.5, 0.3, 0.9} {
		logWeights := make([]float64, n)
		for i := range logWeights {
			logWeights[i] = math.Log((math.Pow((float64(i)+0.5)/n, -k) - 1) / k)
		}
		if got := ParetoK(logWeights); math.Abs(got-k) > 0.04 {
			t.Errorf("got %g, want %g", got, k)
		}
	}
	if got := ParetoK(make([]float64, 100)); got != 0 {
		t.Errorf("equal weights gave %g", got)
	}
}

func TestQuantile(t *testing.T) {
	if got := Quantile(0.5, []float64{3, 1, 2, 0}, []float64{6, 1, 2, 0}); got != 3 {
		t.Errorf("got %g", got)
	}
}

func TestLargestStepFindsTinySteps(t *testing.T) {
	for _, limit := range []float64{1e-60, 0.3, 1} {
		if got := LargestStep(0, func(v float64) bool { return v <= limit }); got > limit || got < 0.98*limit {
			t.Errorf("got %g, want just under %g", got, limit)
		}
	}
}
