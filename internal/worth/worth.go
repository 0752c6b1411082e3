// Package worth estimates, from a posterior's draws alone, how much of a quantity's variance each measurement removes.
// docs/scenarios.md describes the shares.
package worth

import (
	"cmp"
	"errors"
	"hash/maphash"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
)

// LeastDraws is the number of effective draws below which no share is estimated.
const LeastDraws = 8

// Study is a quantity and the cells of the data, at the same equally weighted draws, which may repeat.
type Study struct {
	Quantity []float64
	Cells    []Cell
	// MostEffective, if positive, is the most that the draws are known to be worth in independent ones.
	MostEffective float64
}

// Cell is a measurement that was made, or could be.
type Cell struct {
	IsObserved bool
	// Expected is its mean at each draw, and New a simulated measurement. New is nil for one without error.
	Expected, New []float64
	// LogLikelihood is that of an observed cell given the others, and nil if the draws were not fitted to it.
	LogLikelihood []float64
}

// Finding has a share for each cell, which is NaN where the draws cannot tell.
type Finding struct {
	Shares []float64
	// Effective is what the draws are worth in independent ones.
	Effective float64
	// Chance is the largest share among the unobserved cells that chance alone gives, 19 times in 20.
	Chance float64
}

// Margin is how far off a share may be, 19 times in 20. The standard error of a squared
// correlation is 2r(1 - r²)/√n, and largest at r² = 1/3.
func (f Finding) Margin() float64 { return 1.96 * 4 / math.Sqrt(27*f.Effective) }

// The reasons why a study has no finding.
var (
	ErrConstant  = errors.New("it is the same at every draw, so it has no variance to remove")
	ErrNotFinite = errors.New("it has no finite value at some of the draws")
)

// sample is the quantity, with what is known of its draws.
type sample struct {
	// quantity has the mean 0 and the variance 1.
	quantity []float64
	// origins numbers the distinct draws from 0, so that copies have the same.
	origins   []int
	distinct  int
	effective float64
}

// Estimate returns the shares of a study's cells.
func Estimate(study Study, rng *rand.Rand) (Finding, error) {
	if !allFinite(study.Quantity) {
		return Finding{}, ErrNotFinite
	}
	s := &sample{}
	if s.quantity, _ = standardise(study.Quantity); s.quantity == nil {
		return Finding{}, ErrConstant
	}
	s.findCopies(study)
	f := Finding{Shares: slices.Repeat([]float64{math.NaN()}, len(study.Cells)), Effective: s.effective, Chance: math.NaN()}
	if s.effective < LeastDraws {
		return f, nil
	}
	var candidates []signal
	for i, cell := range study.Cells {
		switch {
		case cell.IsObserved:
			f.Shares[i] = s.removed(cell)
		case allFinite(cell.Expected) && allFinite(cell.New):
			candidate := signalOf(cell)
			f.Shares[i], candidates = s.expected(cell, candidate), append(candidates, candidate)
		}
	}
	f.Chance = s.chance(candidates, rng)
	return f, nil
}

// findCopies takes draws for the same if the quantity and all the cells' means are.
func (s *sample) findCopies(study Study) {
	seed, hashes := maphash.MakeSeed(), make([]uint64, len(s.quantity))
	mix := func(values []float64) {
		for j, v := range values {
			hashes[j] = maphash.Comparable(seed, [2]uint64{hashes[j], math.Float64bits(v)})
		}
	}
	mix(study.Quantity)
	for _, cell := range study.Cells {
		mix(cell.Expected)
	}
	var copies []float64
	origins := map[uint64]int{}
	for _, hash := range hashes {
		if _, isKnown := origins[hash]; !isKnown {
			origins[hash], copies = len(copies), append(copies, 0)
		}
		s.origins = append(s.origins, origins[hash])
		copies[origins[hash]]++
	}
	kish := math.Pow(floats.Sum(copies), 2) / floats.Dot(copies, copies)
	s.distinct, s.effective = len(copies), min(kish, cmp.Or(study.MostEffective, kish))
}

// chance shuffles the quantity among the distinct draws, which keeps the cells as alike as they are.
func (s *sample) chance(candidates []signal, rng *rand.Rand) float64 {
	const shuffles = 100
	values, shuffled, largest := make([]float64, s.distinct), make([]float64, len(s.quantity)), make([]float64, shuffles)
	for j, origin := range s.origins {
		values[origin] = s.quantity[j]
	}
	for k := range largest {
		rng.Shuffle(len(values), func(i, j int) { values[i], values[j] = values[j], values[i] })
		for j, origin := range s.origins {
			shuffled[j] = values[origin]
		}
		quantity, _ := standardise(shuffled)
		for _, candidate := range candidates {
			largest[k] = max(largest[k], s.linearShare(quantity, candidate))
		}
	}
	slices.Sort(largest)
	return stat.Quantile(0.95, stat.Empirical, largest, nil)
}

// standardise returns values with the mean 0 and the variance 1, or nil if they differ only by rounding.
func standardise(values []float64) (standard []float64, sd float64) {
	mean, sd := stat.PopMeanStdDev(values, nil)
	if !(sd > 1e-13*math.Abs(mean)) || math.IsInf(sd, 0) {
		return nil, 0
	}
	standard = make([]float64, len(values))
	for j, v := range values {
		standard[j] = (v - mean) / sd
	}
	return standard, sd
}

// correlation is for standardised values, of which either may be constant.
func correlation(a, b []float64) float64 {
	if a == nil || b == nil {
		return 0
	}
	return floats.Dot(a, b) / float64(len(a))
}

// explained is a squared correlation, less what chance adds to it on average.
func (s *sample) explained(r float64) float64 {
	return min(max(r*r-(1-r*r)/(s.effective-2), 0), 1)
}

func allFinite(values []float64) bool {
	return !slices.ContainsFunc(values, func(v float64) bool { return math.IsNaN(v) || math.IsInf(v, 0) })
}
