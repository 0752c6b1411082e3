package learn_test

import (
	"context"
	"fmt"
	"log"
	"math/rand/v2"

	"github.com/knothe-maps/knothe/pkg/learn"
)

// Learn how a response depends on a dose, and draw responses to a new dose.
func ExampleDensity() {
	rng := rand.New(rand.NewPCG(1, 1))
	table := learn.Table{Names: []string{"dose", "response"}}
	for range 300 {
		dose := 4 * rng.Float64()
		table.Rows = append(table.Rows, []float64{dose, dose*dose + 0.3*rng.NormFloat64()})
	}

	result, err := learn.Density(context.Background(), table, learn.Options{Given: []string{"dose"}})
	if err != nil {
		log.Fatal(err)
	}
	draws, err := result.Model.Sample(1000, []float64{3}, rng)
	if err != nil {
		log.Fatal(err)
	}
	var mean float64
	for _, draw := range draws {
		mean += draw[0] / 1000
	}
	fmt.Printf("mean response to a dose of 3: %.0f\n", mean)
	// Output: mean response to a dose of 3: 9
}
