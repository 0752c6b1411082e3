package cli

import (
	"math"
	"slices"
	"testing"
)

func TestDroppingRepeatsKeepsMostOfTheWeights(t *testing.T) {
	if got := withoutRepeats([][]float64{{1}, {2}, {1}, {3}}); len(got) != 3 {
		t.Errorf("a few repeats leave %v", got)
	}
	// Ten rows hold 90% of the weight, and a hundred the rest.
	var rows [][]float64
	for i := range 110 {
		if i < 10 {
			rows = append(rows, slices.Repeat([][]float64{{1, float64(i)}}, 90)...)
		} else {
			rows = append(rows, []float64{0, float64(i)})
		}
	}
	kept, heavy := withoutRepeats(rows), 0.0
	for _, x := range kept {
		heavy += x[0]
	}
	if heavy != 10 || math.Abs(heavy/float64(len(kept))-0.9) > 0.1 {
		t.Errorf("%g of %d rows are the heavy ones", heavy, len(kept))
	}
}
