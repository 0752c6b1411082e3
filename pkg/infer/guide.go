package infer

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/flow"
	"github.com/knothe-maps/knothe/pkg/internal/kernel"
)

// guide is a cheap stand-in for the log-likelihood.
type guide struct {
	// estimate returns its values at points in normal coordinates.
	estimate func(normal [][]float64) []float64
	// doubt is the typical error of its log-likelihood, on points that it has not seen.
	doubt float64
	// horizon bounds the normal coordinates at which it is believed.
	horizon float64
}

func (g *guide) reaches(z []float64) bool { return floats.Norm(z, math.Inf(1)) < g.horizon }

// logLikelihoods returns the surrogate's at points in normal coordinates.
func (g *guide) logLikelihoods(normal [][]float64) []float64 {
	values := make([]float64, len(normal))
	kernel.InChunks(len(normal), 128, func(from, to int) { copy(values[from:to], g.estimate(normal[from:to])) })
	return values
}

// logTargets returns the log of the surrogate's tempered posterior.
func (g *guide) logTargets(beta float64, normal [][]float64) []float64 {
	values := g.logLikelihoods(normal)
	for i, z := range normal {
		values[i] = flow.LogReference(z) + tempering{}.logFactor(beta, values[i])
		if !g.reaches(z) {
			values[i] = math.Inf(-1)
		}
	}
	return values
}

// informed returns a basis ordered from the direction that the data inform
// least to the one they inform most, by the surrogate's gradients at the points.
func (g *guide) informed(points [][]float64) kernel.Matrix {
	const step = 1e-5
	dim := len(points[0])
	shifted := kernel.New(len(points)*(dim+1), dim).AllRows()
	for k, z := range shifted {
		if copy(z, points[k/(dim+1)]); k%(dim+1) < dim {
			z[k%(dim+1)] += step
		}
	}
	gradients := kernel.Wrap(len(points), dim+1, g.logLikelihoods(shifted))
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
