package reuse

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
)

// A regression is a normal density of some coordinates, each with a mean that is linear in some given
// values and in the coordinates before it.
type regression struct {
	// slopes[k] goes with 1, the given values, and then the first k coordinates, as far as it reaches.
	slopes [][]float64
	sds    []float64
}

// standardNormal is the regression with no slopes.
func standardNormal(dim int) regression {
	return regression{slopes: make([][]float64, dim), sds: slices.Repeat([]float64{1}, dim)}
}

// regress fits by weighted least squares. With too few points for the slopes, it fits only the means.
func regress(values, given [][]float64, logWeights []float64) regression {
	const pointsPerSlope, ridge, leastSD = 8, 1e-9, 1e-6
	shares, ess, r := weights.Normalize(logWeights), weights.ESS(logWeights), standardNormal(len(values[0]))
	rows := make([][]float64, len(values))
	terms := 1 + len(given[0]) + len(r.sds)
	if float64(terms*pointsPerSlope) > ess {
		terms = 1
	}
	moments := mat.NewSymDense(terms, nil)
	for i := range rows {
		rows[i] = regressors(given[i], values[i])[:terms]
		moments.SymRankOne(moments, shares[i], mat.NewVecDense(terms, rows[i]))
	}
	for k := range terms {
		moments.SetSym(k, k, moments.At(k, k)+ridge)
	}
	for k := range r.sds {
		n := min(terms, 1+len(given[0])+k)
		products := make([]float64, n)
		for i, row := range rows {
			floats.AddScaled(products, shares[i]*values[i][k], row[:n])
		}
		var factor mat.Cholesky
		if r.slopes[k] = make([]float64, n); factor.Factorize(moments.SliceSym(0, n)) {
			_ = factor.SolveVecTo(mat.NewVecDense(n, r.slopes[k]), mat.NewVecDense(n, products)) // Any slopes give a density.
		}
		var squares float64
		for i, row := range rows {
			residual := values[i][k] - floats.Dot(r.slopes[k], row[:n])
			squares += shares[i] * residual * residual
		}
		r.sds[k] = max(leastSD, math.Sqrt(squares*ess/max(1, ess-float64(n))))
	}
	return r
}

func regressors(given, values []float64) []float64 { return slices.Concat([]float64{1}, given, values) }

// widened multiplies the sds by a factor in one dimension, and by less in more, where the cost of it would add up.
func (r regression) widened(factor float64) regression {
	factor = math.Pow(factor, 1/math.Sqrt(float64(len(r.sds))))
	return regression{slopes: r.slopes, sds: list.Map(r.sds, func(sd float64) float64 { return factor * sd })}
}

func (r regression) draw(given []float64, rng *rand.Rand) []float64 {
	row := regressors(given, nil)
	for k, sd := range r.sds {
		row = append(row, floats.Dot(r.slopes[k], row[:len(r.slopes[k])])+sd*rng.NormFloat64())
	}
	return row[1+len(given):]
}

func (r regression) logDensity(values, given []float64) float64 {
	row, residuals, logScale := regressors(given, values), make([]float64, len(values)), 0.0
	for k, sd := range r.sds {
		residuals[k], logScale = (values[k]-floats.Dot(r.slopes[k], row[:len(r.slopes[k])]))/sd, logScale+math.Log(sd)
	}
	return proposal.LogReference(residuals) - logScale
}
