package learn_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/learn"
)

func TestTwoModes(t *testing.T) {
	heavy(t)
	paper := learn.Paper()
	paper.Diffusion.Scheduler, paper.Diffusion.Degree = learn.Finite, 4
	for name, c := range map[string]struct {
		opts      learn.Options
		shortfall float64
	}{
		"default":              {learn.Options{}, 0.1},
		"the paper's settings": {paper, 0.2},
	} {
		t.Run(name, func(t *testing.T) {
			training, fresh := twoModes.table(1000, 1), twoModes.table(5000, 2)
			result := density(t, training, c.opts)
			expectNear(t, "the shortfall", shortfall(result.Model, fresh, twoModesLogProb), 0, c.shortfall)
			expectNear(t, "the held-out score", result.LogLikelihood, stat.Mean(must(result.Model.LogProb(fresh.Rows)), nil), 0.15)
			// The covariance matrix is [[4.3, 4], [4, 4.3]].
			expectNear(t, "the Gaussian's score", result.GaussianLogLikelihood, -math.Log(2*math.Pi*math.E*math.Sqrt(4.3*4.3-16)), 0.15)
			expectNear(t, "the mass", massOnGrid(result.Model), 1, 2e-3)
			draws := must(result.Model.Sample(5000, nil, seeded(3)))
			for _, sign := range []float64{-1, 1} {
				inMode := func(x []float64) bool { return sign*x[0] > 0 && sign*x[1] > 0 }
				expectNear(t, "a mode's share", share(draws, inMode), share(training.Rows, inMode), 0.04)
			}
		})
	}
}

func massOnGrid(model *learn.Model) float64 {
	const reach, step = 7.0, 0.07
	var grid [][]float64
	for x := -reach; x < reach; x += step {
		for y := -reach; y < reach; y += step {
			grid = append(grid, []float64{x, y})
		}
	}
	var mass float64
	for _, logProb := range must(model.LogProb(grid)) {
		mass += math.Exp(logProb) * step * step
	}
	return mass
}

// hiddenModes is standard normal in eight dimensions, but for two modes along the diagonal.
var hiddenModes source = func(rng *rand.Rand) []float64 {
	x := make([]float64, 8)
	for j := range x {
		x[j] = rng.NormFloat64()
	}
	shift := (math.Copysign(0.95, rng.NormFloat64())+0.3*rng.NormFloat64())/math.Sqrt(8) - stat.Mean(x, nil)
	for j := range x {
		x[j] += shift
	}
	return x
}

func TestChosenSubspacesFindWhatRandomOnesMiss(t *testing.T) {
	heavy(t)
	gain := func(random bool) float64 {
		opts := learn.Options{SoSOnly: true, Diffusion: learn.Diffusion{Rank: 2, Degree: 6, Stacks: 1, RandomSubspaces: random}}
		result := density(t, hiddenModes.table(3000, 1), opts)
		return result.LogLikelihood - result.GaussianLogLikelihood
	}
	// The modes hardly overlap, so the most to gain is log(1/0.3) - log 2 = 0.51.
	if chosen, random := gain(false), gain(true); chosen < 0.2 || chosen > 0.6 || random > chosen/2 {
		t.Errorf("the gain is %v on chosen subspaces, and %v on random ones", chosen, random)
	}
}

func TestTheDefaultBlendsLayersWithNetworks(t *testing.T) {
	heavy(t)
	result := density(t, hiddenModes.table(600, 1), learn.Options{Diffusion: learn.Diffusion{Stacks: 2}})
	if result.SoSWeight < 0.2 || result.SoSLayers == 0 || result.LogLikelihood < slices.Max(result.Curve)-1e-3 {
		t.Errorf("%d layers have weight %v, and the score is %v with the curve %.2f", result.SoSLayers, result.SoSWeight, result.LogLikelihood, result.Curve)
	}
}

func TestLayersStopByTheSchedulerOrTheValidationRows(t *testing.T) {
	opts := learn.Paper()
	opts.Diffusion.Layers, opts.Diffusion.Paths = 4, 1
	open := density(t, twoModes.table(300, 1), opts)
	if last := len(open.Curve) - 1; last <= 4 || open.SoSLayers < last-1 || open.LogLikelihood != slices.Max(open.Curve) {
		t.Errorf("it kept %d layers, which score %v, of the curve %.3f", open.SoSLayers, open.LogLikelihood, open.Curve)
	}
	if noise := density(t, chain.table(40, 1), learn.Options{SoSOnly: true, Diffusion: opts.Diffusion}); len(noise.Curve) != 1+4 || noise.SoSLayers > 1 {
		t.Errorf("on a Gaussian it kept %d layers of the curve %.3f", noise.SoSLayers, noise.Curve)
	}
	opts.Diffusion.Scheduler = learn.Finite
	if finite := density(t, twoModes.table(300, 1), opts); len(finite.Curve) != 1+4 {
		t.Errorf("the finite scheduler gave the curve %.3f", finite.Curve)
	}
}

func TestRoundedAndRepeatedRowsEarnNoSpikes(t *testing.T) {
	heavy(t)
	var rounded source = func(rng *rand.Rand) []float64 {
		return []float64{math.Round(3 * rng.NormFloat64()), 3 * rng.NormFloat64()}
	}
	table := rounded.table(300, 1)
	table.Rows = slices.Repeat(table.Rows, 3)
	result := density(t, table, learn.Options{Diffusion: learn.Diffusion{Stacks: 1}})
	expectNear(t, "the gain over a Gaussian", result.LogLikelihood-result.GaussianLogLikelihood, 0, 0.1)
	logProb := must(result.Model.LogProb([][]float64{{0, 0}, {0.5, 0}}))
	expectNear(t, "the step from a recorded value to one between", logProb[0]-logProb[1], 0, 0.3)
}

// BenchmarkRows shows how the cost of the default settings grows with the rows.
func TestDrawsKeepTheSpreadOfSpikyColumns(t *testing.T) {
	heavy(t)
	// Each column is often zero, and otherwise follows the one before it.
	table := source(func(rng *rand.Rand) []float64 {
		row := []float64{rng.ExpFloat64(), 0, 0}
		for j := 1; j < len(row); j++ {
			if rng.IntN(2) == 0 {
				row[j] = rng.ExpFloat64() + row[j-1]/2
			}
		}
		return row
	}).table(400, 1)
	draws := must(density(t, table, learn.Options{}).Model.Sample(50000, nil, seeded(2)))
	for j, name := range table.Names {
		drawn, data := column(draws, j), column(table.Rows, j)
		expectNear(t, "the sd of "+name+" over the data's", stat.StdDev(drawn, nil)/stat.StdDev(data, nil), 1, 0.05)
		if farthest := floats.Norm(drawn, math.Inf(1)); !(farthest < 3*floats.Max(data)) {
			t.Errorf("%s is at most %g, but a draw lies %g from zero", name, floats.Max(data), farthest)
		}
	}
}

func BenchmarkRows(b *testing.B) {
	for _, n := range []int{1000, 10_000, 100_000} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			table := hiddenModes.table(n, 1)
			for b.Loop() {
				must(learn.Density(b.Context(), table, learn.Options{}))
			}
		})
	}
}
