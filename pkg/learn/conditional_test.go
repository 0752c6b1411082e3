package learn_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/learn"
)

func TestConditionalOfACorrelatedGaussian(t *testing.T) {
	heavy(t)
	model := density(t, chain.table(3000, 1), learn.Options{Given: []string{"a"}}).Model
	for _, a := range []float64{7, 10, 12} {
		draws := must(model.Sample(5000, []float64{a}, seeded(2)))
		b, c := column(draws, 0), column(draws, 1)
		expectNear(t, "the mean of b", stat.Mean(b, nil), -a/2, 0.1)
		expectNear(t, "the mean of c", stat.Mean(c, nil), a/2, 0.1)
		expectNear(t, "the sd of c", stat.StdDev(c, nil), math.Sqrt(1.25), 0.08)
		expectNear(t, "their correlation", stat.Correlation(b, c, nil), 1/math.Sqrt(1.25), 0.02)
	}
	expectNear(t, "the shortfall", shortfall(model, chain.table(3000, 3), func(x []float64) float64 {
		return math.Log(normalProb(x[1], -x[0]/2, 1) * normalProb(x[2], x[0]+x[1], 0.25))
	}), 0, 0.02)
}

func TestConditionalOfAMixture(t *testing.T) {
	heavy(t)
	// The mode s = ±1 has a ~ N(s, 1) and b ~ N(2s, 0.5²). Columns c and d are noise, which makes the layers lazy.
	var mixture source = func(rng *rand.Rand) []float64 {
		s := math.Copysign(1, rng.NormFloat64())
		return []float64{s + rng.NormFloat64(), 2*s + 0.5*rng.NormFloat64(), rng.NormFloat64(), rng.NormFloat64()}
	}
	upper := func(a float64) float64 { return 1 / (1 + math.Exp(-2*a)) }
	truth := func(x []float64) float64 {
		return math.Log(upper(x[0])*normalProb(x[3], 2, 0.25) + upper(-x[0])*normalProb(x[3], -2, 0.25))
	}
	fresh := mixture.table(3000, 2)
	for i, x := range fresh.Rows {
		fresh.Rows[i] = []float64{x[0], x[2], x[3], x[1]}
	}
	for name, c := range map[string]struct {
		sosOnly   bool
		shortfall float64
	}{"default": {false, 0.05}, "lazy layers alone": {true, 0.25}} {
		t.Run(name, func(t *testing.T) {
			opts := learn.Options{Given: []string{"a", "c", "d"}, SoSOnly: c.sosOnly}
			model := density(t, mixture.table(3000, 1), opts).Model
			expectNear(t, "the shortfall", shortfall(model, fresh, truth), 0, c.shortfall)
			for _, a := range []float64{-1, 0, 0.5} {
				draws := must(model.Sample(4000, []float64{a, 0, 0}, seeded(3)))
				expectNear(t, "the upper mode's share", share(draws, func(b []float64) bool { return b[0] > 0 }), upper(a), 0.06)
				mass, below := conditionalMass(model, []float64{a, 0, 0}, 8), conditionalMass(model, []float64{a, 0, 0}, 1.5)
				expectNear(t, "the mass", mass, 1, 1e-3)
				expectNear(t, "the share of draws below 1.5", share(draws, func(b []float64) bool { return b[0] < 1.5 }), below, 0.025)
			}
		})
	}
}

// conditionalMass integrates the density of a model's one column from -8 up.
func conditionalMass(model *learn.Model, given []float64, upTo float64) float64 {
	const step = 0.005
	var rows [][]float64
	for y := step/2 - 8; y < upTo; y += step {
		rows = append(rows, append(slices.Clone(given), y))
	}
	var mass float64
	for _, logProb := range must(model.LogProb(rows)) {
		mass += step * math.Exp(logProb)
	}
	return mass
}

// linearModel has parameters a, b ~ N(0, 1), and observes a + t·b at t = 0, 1, 2, 3 with noise of sd 0.5.
var linearModel source = func(rng *rand.Rand) []float64 {
	row := []float64{rng.NormFloat64(), rng.NormFloat64()}
	for t := range 4 {
		row = append(row, row[0]+float64(t)*row[1]+0.5*rng.NormFloat64())
	}
	return row
}

var observed = []string{"c", "d", "e", "f"}

func TestAmortisedPosteriorOfALinearGaussianModel(t *testing.T) {
	heavy(t)
	model := density(t, linearModel.table(5000, 1), learn.Options{Given: observed}).Model
	// The posterior's precision matrix is I + XᵀX/0.25.
	const paa, pab, pbb = 17.0, 24.0, 57.0
	const det = paa*pbb - pab*pab
	var worstMean, worstSD float64
	for _, row := range linearModel.table(20, 2).Rows {
		var ya, yb float64
		for t, y := range row[2:] {
			ya, yb = ya+4*y, yb+4*float64(t)*y
		}
		means, variances := []float64{(pbb*ya - pab*yb) / det, (paa*yb - pab*ya) / det}, []float64{pbb / det, paa / det}
		draws := must(model.Sample(4000, row[2:], seeded(3)))
		for j, variance := range variances {
			mean, sd := stat.MeanStdDev(column(draws, j), nil)
			worstMean, worstSD = max(worstMean, math.Abs(mean-means[j])/math.Sqrt(variance)), max(worstSD, math.Abs(sd/math.Sqrt(variance)-1))
		}
	}
	expectNear(t, "the worst error of a mean, in sd,", worstMean, 0, 0.15)
	expectNear(t, "the worst relative error of an sd", worstSD, 0, 0.15)
}

func TestDataUnlikeAnySeenGetAWarning(t *testing.T) {
	for _, sosOnly := range []bool{true, false} {
		t.Run(fmt.Sprint("SoSOnly=", sosOnly), func(t *testing.T) {
			opts := quick()
			if opts.Given, opts.SoSOnly = observed, sosOnly; !sosOnly {
				heavy(t)
			}
			model := density(t, linearModel.table(1000, 1), opts).Model
			for want, given := range map[string][]float64{"The given e = 40": {0, 0, 40, 0}, "Taken together": {2, -2, 3, -3}} {
				if warning := must(model.Unfamiliar(given)); !strings.Contains(warning, want) {
					t.Errorf("%v got the warning %q, want %q in it", given, warning, want)
				}
			}
			alarms := share(linearModel.table(1000, 2).Rows, func(row []float64) bool { return must(model.Unfamiliar(row[2:])) != "" })
			expectNear(t, "the share of false alarms", alarms, 0, 0.01)
		})
	}
}
