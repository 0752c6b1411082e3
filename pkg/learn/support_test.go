package learn_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/knothe-maps/knothe/pkg/learn"
)

var underRace bool

// heavy marks a test of accuracy, which the race detector would slow tenfold.
func heavy(t *testing.T) {
	if underRace || testing.Short() {
		t.Skip("runs only without -race and -short")
	}
}

// quick is Algorithm 1 at its cheapest, for tests of what surrounds it.
func quick() learn.Options {
	return learn.Options{SoSOnly: true, Diffusion: learn.Diffusion{Layers: 1, Paths: 1, Degree: 2, Stacks: 2}}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func seeded(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 0)) }

// source draws one row.
type source func(rng *rand.Rand) []float64

// table returns n rows, in columns a, b, c and so on.
func (draw source) table(n int, seed uint64) learn.Table {
	var table learn.Table
	for rng := seeded(seed); len(table.Rows) < n; {
		table.Rows = append(table.Rows, draw(rng))
	}
	for j := range table.Rows[0] {
		table.Names = append(table.Names, fmt.Sprintf("%c", 'a'+j))
	}
	return table
}

func density(t *testing.T, table learn.Table, opts learn.Options) *learn.Result {
	t.Helper()
	result, err := learn.Density(t.Context(), table, opts)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func column(rows [][]float64, j int) []float64 {
	values := make([]float64, len(rows))
	for i, row := range rows {
		values[i] = row[j]
	}
	return values
}

func share(rows [][]float64, counts func(row []float64) bool) float64 {
	var count float64
	for _, row := range rows {
		if counts(row) {
			count++
		}
	}
	return count / float64(len(rows))
}

// shortfall estimates the Kullback–Leibler divergence of the model from the truth.
func shortfall(model *learn.Model, fresh learn.Table, logProb func(row []float64) float64) float64 {
	terms := must(model.LogProb(fresh.Rows))
	for i, row := range fresh.Rows {
		terms[i] = logProb(row) - terms[i]
	}
	return stat.Mean(terms, nil)
}

func expectNear(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s is %.4f, want %.4f ± %.3g", what, got, want, tolerance)
	} else {
		t.Logf("%s is %.4f, for %.4f", what, got, want)
	}
}

func normalProb(x, mean, variance float64) float64 {
	return distuv.Normal{Mu: mean, Sigma: math.Sqrt(variance)}.Prob(x)
}

// twoModes is the paper's example.
var twoModes source = func(rng *rand.Rand) []float64 {
	narrow, wide := 2+math.Sqrt(0.1)*rng.NormFloat64(), 2+math.Sqrt(0.5)*rng.NormFloat64()
	if rng.IntN(2) == 0 {
		return []float64{narrow, wide}
	}
	return []float64{-wide, -narrow}
}

func twoModesLogProb(x []float64) float64 {
	return math.Log((normalProb(x[0], 2, 0.1)*normalProb(x[1], 2, 0.5) + normalProb(x[0], -2, 0.5)*normalProb(x[1], -2, 0.1)) / 2)
}

// chain is Gaussian: a ~ N(10, 2²), b ~ N(-a/2, 1), c ~ N(a + b, 0.5²).
var chain source = func(rng *rand.Rand) []float64 {
	a := 10 + 2*rng.NormFloat64()
	b := -a/2 + rng.NormFloat64()
	return []float64{a, b, a + b + 0.5*rng.NormFloat64()}
}
