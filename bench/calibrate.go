package main

import (
	"cmp"
	"context"
	"fmt"

	"github.com/knothe-maps/knothe/bench/cases"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// calibrate runs a new problem of each family for each seed, under both goals.
func (b bench) calibrate(ctx context.Context) error {
	const usualSeeds = 25
	printHeader("family", "runs", "converged", "wrong and converged", "means within the stated accuracy")
	row := func(name string, t cases.Tally) {
		fmt.Printf("| %s | %d | %d | %d | %.0f%% |\n", name, t.Runs, t.Converged, t.Wrong, 100*float64(t.Within)/float64(t.Means))
	}
	goals := []float64{0, 0.1}
	if b.accuracy > 0 {
		goals = []float64{b.accuracy}
	}
	var all cases.Tally
	for _, family := range cases.Families() {
		var own cases.Tally
		for k := 0; k < cmp.Or(b.seeds, usualSeeds) && b.only.MatchString(family.Name); k++ {
			c := family.Draw(uint64(b.firstSeed + k))
			for _, accuracy := range goals {
				c.Options.Accuracy, c.Options.MaxEvaluations = accuracy, b.most
				t, err := try(ctx, c, infer.Posterior)
				if err != nil {
					return err
				}
				b.log(c, t)
				own.Add(c, t.Result)
				all.Add(c, t.Result)
			}
		}
		if own.Runs > 0 {
			row(family.Name, own)
		}
	}
	row("all", all)
	return nil
}
