package sdp

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// objective is Σ ℓᵢ(gᵢ) + ⟨linear, A⟩ as a function of the factor B, whose
// columns it takes laid end to end.
type objective struct {
	divergence
	floor float64
	// byPoint holds the features of the n points that count, and byFeature its transpose.
	n, m               int
	byPoint, byFeature []float64
	linear             []float64 // m×m

	// g and slopes belong to the last factor evaluated.
	g, slopes          []float64
	projections, pulls []float64
}

func newObjective(p *Problem) *objective {
	points, m := p.Features.Dims()
	o := &objective{divergence: divergence{alpha: p.Alpha}, floor: p.Floor, m: m, byPoint: make([]float64, 0, points*m)}
	for i, w := range p.Weights {
		// Other points count in the sampled mass alone.
		if w > 0 && p.Values[i] > 0 {
			o.add(w, p.Values[i])
			o.byPoint = append(o.byPoint, p.Features.RawRowView(i)...)
		}
	}
	o.n = len(o.weights)
	o.byFeature = transpose(o.byPoint, o.n, m)
	o.g, o.slopes = make([]float64, o.n), make([]float64, o.n)
	o.linear = make([]float64, m*m)
	if p.Alpha != 0 {
		floats.ScaleTo(o.linear, 1/p.Alpha, massMatrix(p))
		o.constant += p.Floor / p.Alpha
	}
	for k, penalty := range p.Penalty {
		o.linear[k*m+k] += penalty
	}
	return o
}

// massMatrix returns the M for which ⟨M, A⟩ is the mass of ΦᵀAΦ.
func massMatrix(p *Problem) []float64 {
	n, m := p.Features.Dims()
	mass := make([]float64, m*m)
	if p.SampledMass > 0 {
		byFeature := transpose(mat.DenseCopyOf(p.Features).RawMatrix().Data, n, m)
		floats.ScaleTo(mass, p.SampledMass, weightedGram(byFeature, p.Weights))
	}
	if p.Gram != nil {
		floats.AddScaled(mass, 1-p.SampledMass, mat.DenseCopyOf(p.Gram).RawMatrix().Data)
		return mass
	}
	for k := range m {
		mass[k*m+k] += 1 - p.SampledMass
	}
	return mass
}

// valueAndGradient returns the objective and writes its gradient 2GB, where
// G = Σ ℓᵢ′ΦᵢΦᵢᵀ + linear is the gradient in A.
func (o *objective) valueAndGradient(factor, gradient []float64) float64 {
	rank := len(factor) / o.m
	if len(o.pulls) != len(factor) {
		o.projections, o.pulls = make([]float64, rank*o.n), make([]float64, len(factor))
	}
	mulTransposed(o.projections, factor, o.byPoint, rank, o.n, o.m)
	for i := range o.g {
		o.g[i] = o.floor
	}
	for c := range rank {
		for i, z := range o.projections[c*o.n:][:len(o.g)] {
			o.g[i] += z * z
		}
	}
	value := o.evaluate(o.g, o.slopes)
	for c := range rank {
		floats.Mul(o.projections[c*o.n:][:o.n], o.slopes)
	}
	mulTransposed(gradient, o.projections, o.byFeature, rank, o.m, o.n)
	mulTransposed(o.pulls, factor, o.linear, rank, o.m, o.m)
	floats.Add(gradient, o.pulls)
	floats.Scale(2, gradient)
	if value += floats.Dot(o.pulls, factor); !finite(value) {
		return math.Inf(1)
	}
	return value
}

// weightedGram returns Σ weights[i]·ΦᵢΦᵢᵀ.
func weightedGram(byFeature, weights []float64) []float64 {
	n := len(weights)
	m := len(byFeature) / n
	const band = 8 // rows at a time: only the upper triangle is computed
	gram, scaled, block := make([]float64, m*m), make([]float64, band*n), make([]float64, band*m)
	for first := 0; first < m; first += band {
		rows, columns := min(band, m-first), m-first
		for k := range rows {
			floats.MulTo(scaled[k*n:][:n], byFeature[(first+k)*n:][:n], weights)
		}
		mulTransposed(block[:rows*columns], scaled[:rows*n], byFeature[first*n:], rows, columns, n)
		for k := range rows {
			for l := k; l < columns; l++ {
				v := block[k*columns+l]
				gram[(first+k)*m+first+l], gram[(first+l)*m+first+k] = v, v
			}
		}
	}
	return gram
}

func transpose(values []float64, rows, columns int) []float64 {
	transposed := make([]float64, len(values))
	for i := range rows {
		for j, v := range values[i*columns:][:columns] {
			transposed[j*rows+i] = v
		}
	}
	return transposed
}

func mulTransposed(dst, a, b []float64, rows, columns, inner int) {
	mat.NewDense(rows, columns, dst).Mul(mat.NewDense(rows, inner, a), mat.NewDense(columns, inner, b).T())
}
