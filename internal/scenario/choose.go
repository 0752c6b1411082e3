package scenario

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
)

// A Draw is a distinct point, which stands for so many equally weighted ones.
type Draw struct {
	X      []float64
	Copies int
	// row is the place of its first copy in draws.csv.
	row int
}

// choose takes n of the distinct draws, or all if there are no more, such that they stand for the whole.
//
// Taking each with the same chance would forget that the repeated ones weigh more. This is priority sampling
// (Duffield, Lund and Thorup, 2007): a draw is in if u/copies is among the n smallest, for a uniform u. Its chance is
// then copies·τ, where τ is the smallest ratio left out, so the chosen weigh the same, but for those with copies·τ > 1.
// They keep that many copies. With the same random numbers, a larger n only adds draws.
func choose(distinct []Draw, n int, rng *rand.Rand) []Draw {
	if n >= len(distinct) {
		return distinct
	}
	type candidate struct {
		Draw
		ratio, rounding float64
	}
	candidates := make([]candidate, len(distinct))
	for i, d := range distinct {
		candidates[i] = candidate{d, rng.Float64() / float64(d.Copies), rng.Float64()}
	}
	slices.SortStableFunc(candidates, func(a, b candidate) int { return cmp.Compare(a.ratio, b.ratio) })
	chosen, threshold := make([]Draw, n), candidates[n].ratio
	for i, c := range candidates[:n] {
		chosen[i] = c.Draw
		chosen[i].Copies = max(1, int(math.Floor(float64(c.Copies)*threshold+c.rounding)))
	}
	return chosen
}
