package cli

import (
	"context"
	"io"
	"math"
	"slices"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/outdir"
	"github.com/knothe-maps/knothe/internal/pest"
	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/internal/results"
)

// pestFiles returns the folder pest/ for the problem of a control file, given the rows of draws.csv and the names that an emulator failed on.
func pestFiles(ctx context.Context, p *problem.Problem, final finalDraws, rows [][]float64, unconfirmed []string) []outdir.File {
	control, best := p.Control(), results.Best(final.runs.points)
	if control == nil || best < 0 {
		return nil
	}
	e := &pestEnsemble{control: control, final: final, draws: withoutRepeats(rows)}
	isUnconfirmed := map[string]bool{}
	for _, name := range unconfirmed {
		isUnconfirmed[name] = true
	}
	for row, m := range control.Measurements {
		if isUnconfirmed[human.Line(m.Name)] {
			e.unconfirmed = append(e.unconfirmed, row)
		}
	}
	stem := "pest/" + control.Case()
	return []outdir.File{
		{Name: stem + ".par", Write: func(w io.Writer) error { return control.WriteValues(w, final.runs.points[best].X) }},
		{Name: stem + ".par.csv", Write: func(w io.Writer) error { return control.WriteParameters(w, e.draws) }},
		{Name: stem + ".obs.csv", Write: func(w io.Writer) error { return e.writeObservations(ctx, w) }},
		{Name: stem + ".phi.group.csv", Write: func(w io.Writer) error { return control.WritePhi(w, len(final.runs.points), e.phis) }},
	}
}

// withoutRepeats returns each row once. That takes weight from the rows that were repeated, so where it would take more than
// a third of all, the rarer rows are thinned as well: one that stands c times is kept with the probability c/enough.
func withoutRepeats(rows [][]float64) (kept [][]float64) {
	var distinct [][]float64
	var counts []int
	places := map[string]int{}
	for _, x := range rows {
		key := pointKey(x)
		if _, isKnown := places[key]; !isKnown {
			places[key], distinct, counts = len(distinct), append(distinct, x), append(counts, 0)
		}
		counts[places[key]]++
	}
	lost := func(enough int) (sum int) {
		for _, count := range counts {
			sum += max(0, count-enough)
		}
		return sum
	}
	enough := 1
	for 3*lost(enough) > len(rows) {
		enough++
	}
	owed := enough / 2
	for i, x := range distinct {
		if owed += min(counts[i], enough); owed >= enough {
			kept, owed = append(kept, x), owed-enough
		}
	}
	return kept
}

// pestEnsemble finds the outputs of some draws, a few at a time, since a model may have very many.
type pestEnsemble struct {
	control *pest.Control
	final   finalDraws
	draws   [][]float64
	// unconfirmed lists the outputs for which an emulator's values are left out.
	unconfirmed []int
	// phis has each draw's, once the observations are written.
	phis [][]float64
}

func (e *pestEnsemble) writeObservations(ctx context.Context, w io.Writer) error {
	atOnce, runs, emulated := within(shownDraws, len(e.control.Measurements)), e.indicesIn(&e.final.runs), e.indicesIn(e.final.emulated)
	var outputs [][]float64
	return e.control.WriteObservations(w, len(e.draws), func(i int) (own []float64, err error) {
		if end := min(i+atOnce, len(e.draws)); i%atOnce == 0 {
			if outputs, err = e.outputs(ctx, runs[i:end], emulated[i:end]); err != nil {
				return nil, err
			}
		}
		if own, e.phis = outputs[i%atOnce], append(e.phis, nil); len(own) != len(e.control.Measurements) {
			return nil, nil
		}
		if e.phis[i] = e.control.Phi(own); runs[i] < 0 {
			own = slices.Clone(own)
			for _, row := range e.unconfirmed {
				own[row] = math.NaN()
			}
		}
		return own, nil
	})
}

// indicesIn returns each draw's index in a set, or -1.
func (e *pestEnsemble) indicesIn(set *drawSet) []int {
	places, indices := map[string]int{}, slices.Repeat([]int{-1}, len(e.draws))
	for i := 0; set != nil && i < len(e.draws); i++ {
		places[pointKey(e.draws[i])] = i
	}
	for k := 0; set != nil && k < len(set.points); k++ {
		if i, isDraw := places[pointKey(set.points[k].X)]; isDraw && set.points[k].Failure == "" {
			indices[i] = k
		}
	}
	return indices
}

// outputs are the model's own where it has run, and otherwise an emulator's.
func (e *pestEnsemble) outputs(ctx context.Context, runs, emulated []int) ([][]float64, error) {
	outputs := make([][]float64, len(runs))
	fill := func(set *drawSet, indices []int) error {
		var places, wanted []int
		for i, index := range indices {
			if index >= 0 && outputs[i] == nil {
				places, wanted = append(places, i), append(wanted, index)
			}
		}
		if len(wanted) == 0 {
			return nil
		}
		points, err := set.at(ctx, wanted)
		for k, point := range points {
			outputs[places[k]] = point.Predictions
		}
		return err
	}
	if err := fill(&e.final.runs, runs); err != nil {
		return nil, err
	}
	return outputs, fill(e.final.emulated, emulated)
}
