package main

import (
	"cmp"
	"context"
	"fmt"

	"github.com/knothe-maps/knothe/bench/cases"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// modes counts how often a mode is lost, with a new random mixture for each seed.
func (b bench) modes(ctx context.Context) error {
	printHeader("modes", "parameters", "right", "wrong without a warning", "evaluations")
	for _, size := range []struct{ count, dim int }{{5, 2}, {4, 4}, {3, 6}, {3, 8}, {2, 12}, {2, 16}} {
		var all trials
		for k := range cmp.Or(b.seeds, 12) {
			once := b
			once.seeds, once.firstSeed = 1, b.firstSeed+k
			if c := cases.Mixture(size.count, size.dim, uint64(once.firstSeed)); b.only.MatchString(c.Name) {
				one, err := once.measure(ctx, c, infer.Posterior, 1)
				if err != nil {
					return err
				}
				all = append(all, one...)
			}
		}
		if len(all) > 0 {
			fmt.Printf("| %d | %d | %d of %d | %d | %.0f |\n", size.count, size.dim, all.count(func(t trial) bool { return t.matches }), len(all),
				all.count(func(t trial) bool { return !t.matches && t.Status == infer.Converged }), all.median(evaluations))
		}
	}
	return nil
}
