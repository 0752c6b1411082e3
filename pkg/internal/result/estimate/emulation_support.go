package estimate

import (
	"slices"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/nearest"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
)

// mostImpossible is the share of an emulator's mass that may lie where runs were impossible. An emulator
// learns from possible runs alone, and so bridges a gap between them, whose edges a few runs cannot trace.
const mostImpossible = NoticeableMass / 2

// possibleDraws leaves out those of a round's emulated draws whose nearest run, in the draws' own metric, was impossible
// or failed. It returns the share of the emulator's mass in such places too, by that count or by the round's test if that finds more.
func possibleDraws(h *history.History, r *history.Round, emulatorWeights []float64) (draws [][]float64, impossible float64) {
	const mostRuns = 2000
	draws = r.Emulation.Draws.AllRows()
	runs := list.Last(h.Points, mostRuns)
	if !slices.ContainsFunc(runs, func(p history.Point) bool { return !p.IsPossible() }) {
		return draws, 0
	}
	for i, p := range r.Points {
		if !p.IsPossible() {
			impossible += emulatorWeights[i]
		}
	}
	w, _ := weights.Whiten(draws, nil)
	places := w.Apply(history.Normals(runs))
	var kept [][]float64
	for i, at := range w.Apply(draws) {
		if runs[nearest.To(at, places, 1)[0].Index].IsPossible() {
			kept = append(kept, draws[i])
		}
	}
	return kept, max(impossible, 1-float64(len(kept))/float64(len(draws)))
}
