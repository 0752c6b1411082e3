package main

import (
	"math/rand/v2"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/learn"
)

func TestSimulatedRowsFollowTheModel(t *testing.T) {
	e, err := loadExample("../../examples/sir")
	if err != nil {
		t.Fatal(err)
	}
	table, err := e.simulate(t.Context(), 100, 1)
	if err != nil || len(table.Rows) != 100 || table.Names[2] != "infected[1]" {
		t.Fatalf("got %d rows of %v, and the error %v", len(table.Rows), table.Names, err)
	}
	for _, row := range table.Rows {
		// With fast infection and slow recovery, nearly everyone is ill at the first observation.
		if row[0] > 0.5 && row[1] < 0.2 && row[2] < 80 || floats.Max(row[2:]) > 105 {
			t.Errorf("the row %.2f is impossible", row)
		}
	}
}

func TestCoverageCountsTruthsInsideTheInterval(t *testing.T) {
	rng, table := rand.New(rand.NewPCG(1, 1)), learn.Table{Names: []string{"x", "y"}}
	for range 200 {
		y := rng.NormFloat64()
		table.Rows = append(table.Rows, []float64{y + 0.1*rng.NormFloat64(), y})
	}
	result, err := learn.Density(t.Context(), table, learn.Options{Given: []string{"y"}, SoSOnly: true, Diffusion: learn.Diffusion{Layers: 1, Paths: 1}})
	if err != nil {
		t.Fatal(err)
	}
	var out strings.Builder
	err = reportCoverage(&out, result.Model, [][]float64{{0, 0}, {1, 1.1}, {-1, -1}, {0, 30}}, rng)
	if err != nil || !strings.Contains(out.String(), "1 of 4 new") || !strings.Contains(out.String(), "covers x in 75.0%") {
		t.Errorf("got %q and the error %v", out.String(), err)
	}
}
