package learn

import (
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/kernel"
	"github.com/knothe-maps/knothe/pkg/sos"
)

const (
	pursuitPoints = 3000
	pursuitStarts = 40
	pursuitSteps  = 15
)

// givenRank returns how many of a lazy layer's directions lie among the given
// coordinates: about half, as far as the two blocks allow.
func givenRank(spec layerSpec, dim int) int {
	return min(spec.Given, max(spec.Rank/2, spec.Rank-(dim-spec.Given)))
}

// pursuit searches for the subspace in which points are least normal (Friedman,
// Exploratory projection pursuit, 1987). Directions are rows. The first
// givenRank lie within the given coordinates, and the rest within the others.
type pursuit struct {
	points           kernel.Matrix
	given, givenRank int
	set              *sos.IndexSet
}

func findSubspace(points kernel.Matrix, spec layerSpec, rng *rand.Rand) (kernel.Matrix, error) {
	set, err := sos.TotalDegree(spec.Rank, spec.Degree)
	if err != nil {
		return kernel.Matrix{}, err
	}
	p := &pursuit{points: points, given: spec.Given, givenRank: givenRank(spec, points.Cols), set: set}
	best := p.random(rng, false)
	if spec.Random {
		return best, nil
	}
	rows := points.AllRows()
	rng.Shuffle(len(rows), func(i, j int) { rows[i], rows[j] = rows[j], rows[i] })
	p.points = kernel.FromRows(rows[:min(len(rows), pursuitPoints)])
	bestIndex := 0.0
	for start := range pursuitStarts {
		// Tables are often odd along their own columns.
		candidate := p.random(rng, start%2 == 0)
		if index, _ := p.index(candidate); index > bestIndex {
			best, bestIndex = candidate, index
		}
	}
	return p.ascend(best), nil
}

// block returns the part of direction k that may differ from zero.
func (p *pursuit) block(directions kernel.Matrix, k int) []float64 {
	if k < p.givenRank {
		return directions.Row(k)[:p.given]
	}
	return directions.Row(k)[p.given:]
}

// random returns uniformly random directions, or ones close to random axes.
func (p *pursuit) random(rng *rand.Rand, nearAxes bool) kernel.Matrix {
	directions := kernel.New(p.set.Dim(), p.points.Cols)
	for k := range directions.Rows {
		block := p.block(directions, k)
		for j := range block {
			block[j] = rng.NormFloat64()
		}
		if nearAxes {
			block[rng.IntN(len(block))] = 1e3
		}
	}
	orthonormalise(directions)
	return directions
}

func orthonormalise(directions kernel.Matrix) {
	rows := directions.AllRows()
	for k, u := range rows {
		for range 2 { // the second pass removes the first one's rounding
			for _, v := range rows[:k] {
				floats.AddScaled(u, -floats.Dot(u, v), v)
			}
			floats.Scale(1/floats.Norm(u, 2), u)
		}
	}
}

func (p *pursuit) features(projections kernel.Matrix) kernel.Matrix {
	// The shapes match by construction, and nothing else can fail.
	features, _ := sos.Features(sos.NormalLegendre, p.set, projections.AllRows())
	return kernel.Wrap(projections.Rows, p.set.Len(), features.RawMatrix().Data)
}

// index returns the sum of the squared means of the basis functions, with those
// means. It estimates the χ² divergence from the reference that a layer can see.
// Functions of the given directions alone do not count.
func (p *pursuit) index(directions kernel.Matrix) (float64, []float64) {
	means := make([]float64, p.set.Len())
	for _, row := range p.features(kernel.Mul(p.points, directions.T())).AllRows() {
		floats.AddScaled(means, 1/float64(p.points.Rows), row)
	}
	for k := range means {
		if slices.Max(p.set.Index(k)[p.givenRank:]) == 0 {
			means[k] = 0
		}
	}
	return floats.Dot(means, means), means
}

// ascend turns the directions up the index's gradient.
func (p *pursuit) ascend(directions kernel.Matrix) kernel.Matrix {
	index, means := p.index(directions)
	gradient, angle := p.gradient(directions, means), 0.5
	for range pursuitSteps {
		trial := directions.Clone()
		for k := range trial.Rows {
			floats.AddScaled(p.block(trial, k), angle/floats.Norm(gradient.Data, 2), p.block(gradient, k))
		}
		orthonormalise(trial)
		if trialIndex, means := p.index(trial); trialIndex > index {
			directions, index, gradient, angle = trial, trialIndex, p.gradient(trial, means), min(1, 1.3*angle)
		} else {
			angle /= 2
		}
	}
	return directions
}

// gradient returns the index's gradient, up to a factor, without the part that
// orthonormalising would undo.
func (p *pursuit) gradient(directions kernel.Matrix, means []float64) kernel.Matrix {
	const step = 1e-5
	projections, weights := kernel.Mul(p.points, directions.T()), kernel.Wrap(len(means), 1, means)
	before := kernel.Mul(p.features(projections), weights).Data
	slopes := kernel.New(directions.Rows, p.points.Rows)
	for k := range directions.Rows {
		moved := projections.Clone()
		for _, row := range moved.AllRows() {
			row[k] += step
		}
		floats.SubTo(slopes.Row(k), kernel.Mul(p.features(moved), weights).Data, before)
	}
	gradient := kernel.Mul(slopes, p.points)
	overlap := kernel.Mul(gradient, directions.T())
	kernel.MulAdd(gradient, -0.5, overlap, directions)
	kernel.MulAdd(gradient, -0.5, overlap.T(), directions)
	return gradient
}
