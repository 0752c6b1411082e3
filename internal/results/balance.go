package results

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"
)

// Balance returns the weights nearest to the given ones under which a few runs have the means and variances of many draws
// (entropy balancing: Hainmueller, 2012). That removes the part of the runs' sampling error which the parameters explain.
// It matches only the means, or nothing, if the runs are too few.
func Balance(runs [][]float64, weights []float64, draws [][]float64) []float64 {
	// The ridge keeps the weights finite where no weights can give a moment.
	const runsPerMoment, steps, ridge = 3, 12, 0.01
	dim, worth := len(runs[0]), math.Pow(floats.Sum(weights), 2)/floats.Dot(weights, weights)
	moments := dim * min(2, int(worth)/(runsPerMoment*dim))
	if moments == 0 {
		return weights
	}
	features, values := mat.NewDense(len(runs), moments, nil), make([]float64, len(draws))
	for j := range dim {
		for i, x := range draws {
			values[i] = x[j]
		}
		mean, sd := stat.PopMeanStdDev(values, nil)
		for i := 0; i < len(runs) && sd > 0; i++ {
			u := (runs[i][j] - mean) / sd
			if features.Set(i, j, u); moments > dim {
				features.Set(i, dim+j, (u*u-1)/math.Sqrt2)
			}
		}
	}
	// Newton's method minimises log Σ w·exp(λ·f) + ridge·|λ|²/2.
	tilt, balanced := make([]float64, moments), slices.Clone(weights)
	for range steps {
		floats.Scale(1/floats.Sum(balanced), balanced)
		mean, curvature := mat.NewVecDense(moments, nil), mat.NewSymDense(moments, nil)
		mean.MulVec(features.T(), mat.NewVecDense(len(runs), balanced))
		for i, w := range balanced {
			curvature.SymRankOne(curvature, w, features.RowView(i))
		}
		curvature.SymRankOne(curvature, -1, mean)
		for k := range moments {
			curvature.SetSym(k, k, curvature.At(k, k)+ridge)
		}
		var step mat.VecDense
		if mean.AddScaledVec(mean, ridge, mat.NewVecDense(moments, tilt)); step.SolveVec(curvature, mean) != nil {
			return weights
		}
		floats.AddScaled(tilt, -1/max(1, 2*step.Norm(2)), step.RawVector().Data)
		for i, w := range weights {
			balanced[i] = w * math.Exp(floats.Dot(tilt, features.RawRowView(i)))
		}
	}
	// Weights that the tilt has made far less even would cost more than they gain.
	if !(math.Pow(floats.Sum(balanced), 2)/floats.Dot(balanced, balanced) > worth/2) {
		return weights
	}
	return balanced
}
