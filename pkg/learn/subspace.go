package learn

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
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
	// indices lists the basis functions that involve a direction that is not given.
	indices [][]int
	// factors[k] has a row for each degree, with that polynomial's values along direction k.
	factors        []kernel.Matrix
	projections    kernel.Matrix
	product, means []float64
}

func findSubspace(points kernel.Matrix, spec layerSpec, rng *rand.Rand) (kernel.Matrix, error) {
	p, err := newPursuit(points, spec, rng)
	if err != nil {
		return kernel.Matrix{}, err
	}
	best, bestIndex := p.random(rng, false), 0.0
	if spec.Random {
		return best, nil
	}
	for start := range pursuitStarts {
		// Tables are often odd along their own columns.
		candidate := p.random(rng, start%2 == 0)
		if index := p.index(candidate); index > bestIndex {
			best, bestIndex = candidate, index
		}
	}
	return p.ascend(best), nil
}

func newPursuit(points kernel.Matrix, spec layerSpec, rng *rand.Rand) (*pursuit, error) {
	set, err := sos.TotalDegree(spec.Rank, spec.Degree)
	if err != nil {
		return nil, err
	}
	rows, n := points.AllRows(), min(points.Rows, pursuitPoints)
	rng.Shuffle(len(rows), func(i, j int) { rows[i], rows[j] = rows[j], rows[i] })
	p := &pursuit{
		points: kernel.FromRows(rows[:n]), given: spec.Given, givenRank: givenRank(spec, points.Cols),
		projections: kernel.New(n, spec.Rank), product: make([]float64, n),
	}
	for k := range set.Len() {
		if index := set.Index(k); slices.Max(index[p.givenRank:]) > 0 {
			p.indices = append(p.indices, index)
		}
	}
	p.means = make([]float64, len(p.indices))
	for range spec.Rank {
		p.factors = append(p.factors, kernel.New(spec.Degree+1, n))
	}
	return p, nil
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
	directions := kernel.New(len(p.factors), p.points.Cols)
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

// setFactors evaluates the basis sos.NormalLegendre at the projections on direction k, plus shift.
func (p *pursuit) setFactors(k int, shift float64) {
	rows := p.factors[k].AllRows()
	for i := range rows[0] {
		rows[0][i], rows[1][i] = 1, firstPolynomial(p.projections.At(i, k)+shift)
	}
	for degree := 2; degree < len(rows); degree++ {
		n := float64(degree)
		a, b := math.Sqrt((4*n*n-1)/3)/n, math.Sqrt((2*n+1)/(2*n-3))*(n-1)/n
		next, last, beforeLast := rows[degree], rows[degree-1], rows[degree-2]
		for i, t := range rows[1] {
			next[i] = a*t*last[i] - b*beforeLast[i]
		}
	}
}

// The first polynomial is √3·erf(z/√2). A table of it takes a third off the search's time.
const tableReach, tableSteps = 6, 64

var polynomialTable = func() (table [2*tableReach*tableSteps + 2]float64) {
	for k := range table {
		table[k] = math.Sqrt(3) * math.Erf((float64(k)/tableSteps-tableReach)/math.Sqrt2)
	}
	return table
}()

func firstPolynomial(z float64) float64 {
	if !(math.Abs(z) < tableReach) {
		return math.Copysign(math.Sqrt(3), z)
	}
	place := (z + tableReach) * tableSteps
	k := int(place)
	return polynomialTable[k] + (place-float64(k))*(polynomialTable[k+1]-polynomialTable[k])
}

// function returns a basis function's values, which last until the next call.
func (p *pursuit) function(index []int) []float64 {
	var values []float64
	for k, degree := range index {
		switch {
		case degree == 0:
		case values == nil:
			values = p.factors[k].Row(degree)
		default:
			values = floats.MulTo(p.product, values, p.factors[k].Row(degree))
		}
	}
	return values
}

// index returns the sum of the squared means of the basis functions. It
// estimates the χ² divergence from the reference that a layer can see.
func (p *pursuit) index(directions kernel.Matrix) float64 {
	clear(p.projections.Data)
	kernel.MulAdd(p.projections, 1, p.points, directions.T())
	for k := range p.factors {
		p.setFactors(k, 0)
	}
	for f, index := range p.indices {
		p.means[f] = floats.Sum(p.function(index)) / float64(p.points.Rows)
	}
	return floats.Dot(p.means, p.means)
}

// ascend turns the directions up the index's gradient.
func (p *pursuit) ascend(directions kernel.Matrix) kernel.Matrix {
	index := p.index(directions)
	gradient, angle := p.gradient(directions), 0.5
	for range pursuitSteps {
		trial := directions.Clone()
		floats.AddScaled(trial.Data, angle/floats.Norm(gradient.Data, 2), gradient.Data)
		if orthonormalise(trial); floats.HasNaN(trial.Data) {
			break // there is no gradient
		}
		if trialIndex := p.index(trial); trialIndex > index {
			directions, index, gradient, angle = trial, trialIndex, p.gradient(trial), min(1, 1.3*angle)
		} else {
			angle /= 2
		}
	}
	return directions
}

// gradient returns that of the last index computed, up to a factor, and without
// the part that orthonormalising would undo.
func (p *pursuit) gradient(directions kernel.Matrix) kernel.Matrix {
	const step = 1e-5
	slopes := kernel.New(directions.Rows, p.points.Rows)
	for k, slope := range slopes.AllRows() {
		for _, side := range []struct{ shift, sign float64 }{{step, 1}, {0, -1}} {
			p.setFactors(k, side.shift)
			for f, index := range p.indices {
				if index[k] > 0 {
					floats.AddScaled(slope, side.sign*p.means[f], p.function(index))
				}
			}
		}
	}
	gradient := kernel.Mul(slopes, p.points)
	for k := range gradient.Rows {
		if k < p.givenRank {
			clear(gradient.Row(k)[p.given:])
		} else {
			clear(gradient.Row(k)[:p.given])
		}
	}
	overlap := kernel.Mul(gradient, directions.T())
	kernel.MulAdd(gradient, -0.5, overlap, directions)
	kernel.MulAdd(gradient, -0.5, overlap.T(), directions)
	return gradient
}
