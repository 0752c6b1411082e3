package learn

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// walk returns the steps of walkers in turn, each an autoregression in three columns.
func walk(n, walkers int, correlation float64) *dataset {
	rng, d := rand.New(rand.NewPCG(1, 1)), &dataset{names: []string{"a", "b", "c"}}
	for i := range n {
		row := []float64{rng.NormFloat64(), rng.NormFloat64(), rng.NormFloat64()}
		if i >= walkers {
			for j, last := range d.rows[i-walkers] {
				row[j] = correlation*last + math.Sqrt(1-correlation*correlation)*row[j]
			}
		}
		d.rows = append(d.rows, row)
	}
	return d
}

// Neighbours are near copies, which would flatter a fit that held them out one by one.
func TestAChainsNeighboursShareAFold(t *testing.T) {
	for _, c := range []struct {
		walkers               int
		correlation, together float64
		warning               string
	}{
		{1, 0, 1.0 / folds, ""},
		{1, 0.9, 0.99, ""},
		{32, 0.9, 0.95, ""},
		{1, 0.99, 1, "Markov chain"},
	} {
		s := newSample(walk(10_000, c.walkers, c.correlation), rand.New(rand.NewPCG(1, 2)))
		var together float64
		for i, fold := range s.fold[c.walkers:] {
			if fold == s.fold[i] {
				together += 1 / float64(len(s.fold)-c.walkers)
			}
		}
		if math.Abs(together-c.together) > 0.02 || slices.Max(s.fold) != folds-1 {
			t.Errorf("%+v: %.3f of the steps stay in their fold", c, together)
		}
		if warning := strings.Join(s.warnings, " "); !strings.Contains(warning, c.warning) || c.warning == "" && warning != "" {
			t.Errorf("%+v: the warning is %q", c, warning)
		}
	}
}

func TestRepeatsShareAFold(t *testing.T) {
	d := walk(100, 1, 0)
	d.rows = slices.Repeat(d.rows, 2)
	if s := newSample(d, rand.New(rand.NewPCG(1, 2))); !slices.Equal(s.fold[:100], s.fold[100:]) {
		t.Errorf("the folds are %v", s.fold)
	}
}
