package sdp

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
)

// objective is Σ ℓᵢ(gᵢ) + ⟨linear, A⟩ as a function of the factor B, which it
// takes by rows.
type objective struct {
	divergence
	floor float64
	// features has a row for each point that counts.
	features, linear kernel.Matrix

	// These belong to the last factor evaluated.
	g, slopes   []float64
	linearValue float64
	projections kernel.Matrix
}

func newObjective(p *Problem) *objective {
	raw := p.Features.RawMatrix()
	all := kernel.Matrix{Rows: raw.Rows, Cols: raw.Cols, RowStep: raw.Stride, ColStep: 1, Data: raw.Data}
	o := &objective{divergence: divergence{alpha: p.Alpha}, floor: p.Floor, features: all, linear: kernel.New(all.Cols, all.Cols)}
	var counted [][]float64
	for i, w := range p.Weights {
		// Other points count in the sampled mass alone.
		if w > 0 && p.Values[i] > 0 {
			o.add(w, p.Values[i])
			counted = append(counted, all.Row(i))
		}
	}
	if len(counted) < all.Rows {
		o.features = kernel.FromRows(counted)
	}
	o.g, o.slopes = make([]float64, len(counted)), make([]float64, len(counted))
	if p.Alpha != 0 {
		floats.ScaleTo(o.linear.Data, 1/p.Alpha, massMatrix(p, all).Data)
		o.constant += p.Floor / p.Alpha
	}
	for k, penalty := range p.Penalty {
		o.linear.Row(k)[k] += penalty
	}
	return o
}

// massMatrix returns the M for which ⟨M, A⟩ is the mass of ΦᵀAΦ.
func massMatrix(p *Problem, features kernel.Matrix) kernel.Matrix {
	mass := kernel.New(features.Cols, features.Cols)
	if p.SampledMass > 0 {
		floats.ScaleTo(mass.Data, p.SampledMass, weightedGram(features, p.Weights).Data)
	}
	for k := range mass.Rows {
		if p.Gram == nil {
			mass.Row(k)[k] += 1 - p.SampledMass
			continue
		}
		for l := range mass.Cols {
			mass.Row(k)[l] += (1 - p.SampledMass) * p.Gram.At(k, l)
		}
	}
	return mass
}

// shape views a list of numbers as a factor.
func (o *objective) shape(factor []float64) kernel.Matrix {
	return kernel.Wrap(o.linear.Rows, len(factor)/o.linear.Rows, factor)
}

// valueAndGradient returns the objective and writes its gradient 2GB, where
// G = Σ ℓᵢ′ΦᵢΦᵢᵀ + linear is the gradient in A.
func (o *objective) valueAndGradient(factor, gradient []float64) float64 {
	b := o.shape(factor)
	if o.projections.Cols != b.Cols {
		o.projections = kernel.New(o.features.Rows, b.Cols)
	}
	clear(o.projections.Data)
	kernel.MulAdd(o.projections, 1, o.features, b)
	for i := range o.g {
		g := o.floor
		for _, z := range o.projections.Row(i) {
			g += z * z
		}
		o.g[i] = g
	}
	value := o.evaluate(o.g, o.slopes)
	for i, slope := range o.slopes {
		row := o.projections.Row(i)
		for c := range row {
			row[c] *= slope
		}
	}
	clear(gradient)
	kernel.MulAdd(o.shape(gradient), 2, o.linear, b)
	o.linearValue = floats.Dot(gradient, factor) / 2
	kernel.MulAdd(o.shape(gradient), 2, o.features.T(), o.projections)
	if value += o.linearValue; !finite(value) {
		return math.Inf(1)
	}
	return value
}

// weightedGram returns Σ weights[i]·ΦᵢΦᵢᵀ.
func weightedGram(features kernel.Matrix, weights []float64) kernel.Matrix {
	const block = 256 // points at a time, which stay in cache
	m := features.Cols
	gram, scaled := kernel.New(m, m), kernel.New(min(block, features.Rows), m)
	for first := 0; first < features.Rows; first += block {
		n := min(block, features.Rows-first)
		for i := range n {
			floats.ScaleTo(scaled.Row(i), weights[first+i], features.Row(first+i))
		}
		kernel.MulAdd(gram, 1, features.View(first, 0, n, m).T(), scaled.View(0, 0, n, m))
	}
	return gram
}
