package learn

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
	"github.com/knothe-maps/knothe/pkg/internal/transport/rounding"
)

const (
	folds = 5
	// A chain is cut into this many blocks or more, which are dealt to the folds.
	leastBlocks = 20
	// A column with no more values than this is a category or a count, not a measurement.
	fewValues = 10
)

// sample is a dataset made ready for fitting and for honest validation.
type sample struct {
	// recorded holds the rows as written, and steps each column's rounding.
	recorded [][]float64
	steps    []float64
	// rows holds them with each modelled value moved at random within its
	// rounding. No density gains on these by putting spikes on the recorded values.
	rows  [][]float64
	given int
	// fold[i] is the one of the folds that holds row i out.
	fold     []int
	warnings []string
}

func newSample(d *dataset, rng *rand.Rand) *sample {
	s := &sample{recorded: d.rows, rows: kernel.FromRows(d.rows).AllRows(), given: d.given}
	group, groups := groupRepeats(d.rows)
	distinct := make([][]float64, groups)
	for i, g := range group {
		distinct[g] = d.rows[i]
	}
	for j, name := range d.names {
		values := column(distinct, j)
		s.steps = append(s.steps, rounding.Step(values))
		if j < d.given {
			continue
		}
		for _, row := range s.rows {
			row[j] += s.steps[j] * (rng.Float64() - 0.5)
		}
		if count := len(slices.Compact(slices.Sorted(slices.Values(values)))); count <= fewValues {
			s.warnings = append(s.warnings, fmt.Sprintf(
				"Column %q takes only %d values, and is learned as if rounded to steps of %g. Round its draws, or make it a given column.", name, count, s.steps[j]))
		}
	}
	s.assignFolds(group, groups, rng)
	return s
}

// assignFolds keeps repeats and a chain's neighbours in one fold, or memorising would pass for learning.
func (s *sample) assignFolds(group []int, groups int, rng *rand.Rand) {
	length := 1
	// Designed experiments repeat with a period too, but their values are rounded.
	if walkers, memory := findChain(s.recorded, slices.Max(s.steps) == 0); walkers > 0 {
		effective := float64(len(group)) / memory
		length = max(1, int(float64(groups)/max(leastBlocks, effective/float64(4*walkers))))
		if effective < float64(max(100, 20*len(s.steps))) {
			s.warnings = append(s.warnings, fmt.Sprintf(
				"The rows follow each other like a Markov chain, and are worth only about %.0f independent ones, so the density is rough. Add rows, or choose fewer columns.", effective))
		}
	}
	blocks := rng.Perm((groups + length - 1) / length)
	for _, g := range group {
		s.fold = append(s.fold, blocks[g/length]%folds)
	}
}

// groupRepeats numbers the distinct rows in order of first appearance.
func groupRepeats(rows [][]float64) (group []int, groups int) {
	sorted := order.Natural(len(rows))
	slices.SortFunc(sorted, func(a, b int) int { return cmp.Or(slices.Compare(rows[a], rows[b]), a-b) })
	first := make([]int, len(rows))
	for k, i := range sorted {
		first[i] = i
		if k > 0 && slices.Equal(rows[i], rows[sorted[k-1]]) {
			first[i] = first[sorted[k-1]]
		}
	}
	group = make([]int, len(rows))
	for i := range rows {
		if first[i] == i {
			group[i] = groups
			groups++
		}
		group[i] = group[first[i]]
	}
	return group, groups
}

// split returns the items of the rows that a fold trains on, and of those it holds out.
func split[T any](items []T, foldOf []int, fold int) (training, held []T) {
	for i, item := range items {
		if foldOf[i] == fold {
			held = append(held, item)
		} else {
			training = append(training, item)
		}
	}
	return training, held
}
