package estimate

import (
	"math"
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
	for i, p := range r.Points {
		if !p.IsPossible() {
			impossible += emulatorWeights[i]
		}
	}
	isForeseen := foreseen(h)
	runs := list.Filter(list.Last(h.Points, mostRuns), func(p history.Point) bool { return p.IsPossible() || !isForeseen(p) })
	if !slices.ContainsFunc(runs, func(p history.Point) bool { return !p.IsPossible() }) {
		return draws, impossible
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

// foreseen returns the test for impossible points that an emulator of the predictions knows of, since the
// observation model rules them out: by their predictions, or by a constraint on their parameters.
func foreseen(h *history.History) func(history.Point) bool {
	sound := slices.IndexFunc(h.Points, func(p history.Point) bool { return p.IsPossible() && len(p.Predictions) > 0 })
	return func(p history.Point) bool {
		if h.Observe == nil || p.Failure != "" {
			return false
		}
		return p.Predictions != nil || sound >= 0 && math.IsInf(h.LogLikelihood(p.X, h.Points[sound].Predictions), -1)
	}
}
