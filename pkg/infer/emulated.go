package infer

import (
	"context"
	"math"
	"math/rand/v2"

	"github.com/knothe-maps/knothe/pkg/internal/emulator/emulate"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/run/engine"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
)

// standIn returns, in normal coordinates, the draws that serve better than a run's weighted points, with their accuracy, or nil.
// Those of an interim result may be untested, and their accuracy is then NaN.
func standIn(o engine.Outcome, options Options) (draws [][]float64, accuracy float64) {
	const usefulESS = 100
	s := o.Sample
	if next := o.Next; next != nil && (s.Emulation == nil || s.Emulation.Accuracy > 1) {
		if next.Emulation != nil {
			return next.Emulation.Draws.AllRows(), math.NaN()
		}
		return proposal.Of(next.Map).Sample(options.ESS, rand.New(rand.NewPCG(options.Seed, 0))), math.NaN()
	}
	isWanted := options.Accuracy > 0 || s.ESS < float64(options.ESS)
	if e := s.Emulation; e != nil && isWanted && (e.Accuracy < s.Accuracy() || s.ESS < usefulESS) {
		return e.Normal, e.Accuracy
	}
	return nil, math.NaN()
}

// setEmulated makes an emulator's draws the result, if they are the better one.
func (r *Result) setEmulated(ctx context.Context, o engine.Outcome, options Options) error {
	draws, accuracy := standIn(o, options)
	if draws == nil {
		return nil
	}
	r.offer(o, draws, accuracy, nil)
	set := emulate.Near(o.History, emulate.Predictions.Usable(o.History), 1, true, rand.New(rand.NewPCG(options.Seed, 0)))
	if len(set.Points) == 0 {
		return nil
	}
	forecaster, err := emulate.NewForecaster(ctx, fitterOf(options), set)
	if err == nil {
		r.emulated.predict, r.emulated.heldOut = forecaster.At, forecaster.HeldOut
	}
	return err
}

// offer makes an emulator's draws, in normal coordinates, the result. Its predictions are NaN where it has none,
// and predict is nil if it has none at all. It must not have learned from the final runs, which test it.
func (r *Result) offer(o engine.Outcome, normal [][]float64, accuracy float64, predict func(normal [][]float64) [][]float64) {
	r.Draws, r.Accuracy, r.DrawsFrom = o.Parameters(normal), accuracy, FromEmulator
	r.emulated = &emulatedDraws{normal: normal, runs: o.Points, predict: predict}
	r.emulated.heldOut = func(runs []history.Point) [][]float64 { return predict(history.Normals(runs)) }
}

// emulatedDraws gives predictions to draws at which the model has not run.
type emulatedDraws struct {
	normal  [][]float64
	runs    []history.Point
	predict func(normal [][]float64) [][]float64
	heldOut func(runs []history.Point) [][]float64
}

// EmulatedPredictions returns an emulator's at the Draws with these indices, or rows of nil if there are none to be had.
// A prediction that some runs near the posterior lack is NaN. It reports false if the Draws are Points, at which the model has run.
//
// The run has tested the draws, but not their predictions: compare HeldOutPredictions with Predictions before you rely on a forecast.
func (r *Result) EmulatedPredictions(indices []int) ([][]float64, bool) {
	if e := r.emulated; e != nil && e.predict != nil && len(indices) > 0 {
		return e.predict(list.Pick(e.normal, indices)), true
	}
	return make([][]float64, len(indices)), r.emulated != nil
}

// HeldOutPredictions returns the same emulator's at the Points with these indices, each from a training without that point.
func (r *Result) HeldOutPredictions(indices []int) [][]float64 {
	if e := r.emulated; e != nil && e.predict != nil && len(indices) > 0 {
		return e.heldOut(list.Pick(e.runs, indices))
	}
	return make([][]float64, len(indices))
}
