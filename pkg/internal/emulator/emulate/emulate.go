// Package emulate learns cheap stand-ins for the log-likelihood from the points
// that the model has run at.
package emulate

import (
	"context"
	"encoding/json"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/nearest"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/task"
)

// Trainer is a kind of emulator.
type Trainer interface {
	// Usable returns the points of a history that it can learn from.
	Usable(h *history.History) []history.Point
	// Train returns nil if the set is too poor. The memory is nil, or an earlier emulator's.
	Train(ctx context.Context, fitter task.Fitter, set Set, memory json.RawMessage) (*Emulator, error)
}

// Emulator stands in for the log-likelihood.
type Emulator struct {
	// Predict returns its values at points in normal coordinates. It is called from several goroutines.
	Predict func(normal [][]float64) []float64
	// Error is its typical error at points in focus that it has not seen.
	Error float64
	// Horizon bounds the normal coordinates at which it is believed.
	Horizon float64
	// Memory is where the next training may start.
	Memory json.RawMessage
}

// Reaches says that a point lies within the horizon.
func (e *Emulator) Reaches(z []float64) bool { return floats.Norm(z, math.Inf(1)) < e.Horizon }

func (e *Emulator) logLikelihoods(normal [][]float64) []float64 {
	values := make([]float64, len(normal))
	kernel.InChunks(len(normal), 128, func(from, to int) { copy(values[from:to], e.Predict(normal[from:to])) })
	return values
}

// LogTargets returns the log of the emulator's tempered posterior.
func (e *Emulator) LogTargets(beta float64, normal [][]float64) []float64 {
	values := e.logLikelihoods(normal)
	for i, z := range normal {
		values[i] = proposal.LogReference(z) + target.Tempering{}.LogFactor(beta, values[i])
		if !e.Reaches(z) {
			values[i] = math.Inf(-1)
		}
	}
	return values
}

// Confine keeps the emulator from promising mass where it has seen nothing: its
// density at β, whose log mass is given, stays within a factor of the density last drawn from.
func (e *Emulator) Confine(drawn proposal.Proposal, beta, logMass float64) {
	const logFactor = 7
	free := e.Predict
	e.Predict = func(normal [][]float64) []float64 {
		values := free(normal)
		for i, logDensity := range drawn.LogProb(normal) {
			values[i] = min(values[i], (logMass+logFactor+logDensity-proposal.LogReference(normal[i]))/beta)
		}
		return values
	}
}

// Tether keeps the emulator from promising much more at β than the model gave at the points nearby, and
// has it fall off beyond them all. Distances are in standard deviations of the best points.
func (e *Emulator) Tether(h *history.History, beta float64) {
	const mostPoints = 1000
	dim, free := float64(h.Dim), e.Predict
	margin, reach := 2+dim/2, math.Sqrt(dim)/2
	points := order.FallingBy(history.PointsOf(h.Sampled()), func(p history.Point) float64 { return p.LogLikelihood })
	good := list.Count(points, func(p history.Point) bool { return beta*(points[0].LogLikelihood-p.LogLikelihood) < 3+dim })
	w, ok := weights.Whiten(history.Normals(list.First(points, max(good, 3*h.Dim+4))), nil)
	if !ok {
		return
	}
	places := w.Apply(history.Normals(list.First(points, mostPoints)))
	e.Predict = func(normal [][]float64) []float64 {
		values := free(normal)
		for i, at := range w.Apply(normal) {
			highest := math.Inf(-1)
			for _, n := range nearest.To(at, places, h.Dim+2) {
				beyond := max(0, floats.Distance(at, places[n.Index], 2)-reach)
				highest = max(highest, points[n.Index].LogLikelihood+(margin-beyond*beyond/2)/beta)
			}
			values[i] = min(values[i], highest)
		}
		return values
	}
}

// Informed returns a basis ordered from the direction that the data inform
// least to the one they inform most, by the emulator's gradients at the points.
func (e *Emulator) Informed(points [][]float64) kernel.Matrix {
	const step = 1e-5
	dim := len(points[0])
	shifted := kernel.New(len(points)*(dim+1), dim).AllRows()
	for k, z := range shifted {
		if copy(z, points[k/(dim+1)]); k%(dim+1) < dim {
			z[k%(dim+1)] += step
		}
	}
	gradients := kernel.Wrap(len(points), dim+1, e.logLikelihoods(shifted))
	for _, row := range gradients.AllRows() {
		if floats.AddConst(-row[dim], row); math.IsNaN(floats.Sum(row) * 0) {
			clear(row)
		}
	}
	_, vectors, ok := kernel.Eigen(kernel.Gram(gradients.View(0, 0, len(points), dim).T()))
	if !ok {
		return kernel.Matrix{}
	}
	rows := vectors.AllRows()
	slices.Reverse(rows)
	return kernel.FromRows(rows)
}
