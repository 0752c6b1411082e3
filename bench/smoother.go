package main

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/knothe-maps/knothe/pkg/infer"
)

// assimilations is the usual number, each with the noise's variance so many times too large.
const assimilations = 4

// smooth is the ensemble smoother with multiple data assimilation of Emerick and Reynolds (2013),
// without localisation, in the prior's normal coordinates. The noise must be normal.
func smooth(p infer.Problem, runs int, seed uint64) (*infer.Result, error) {
	rng, n, dim := rand.New(rand.NewPCG(seed, 2)), runs/assimilations, len(p.Prior.Names())
	ensemble, result := mat.NewDense(n, dim, nil), &infer.Result{Points: make([]infer.Point, n)}
	ensemble.Apply(func(int, int, float64) float64 { return rng.NormFloat64() }, ensemble)
	setPoints := func() {
		for i := range n {
			result.Points[i].X = make([]float64, dim)
			p.Prior.FromNormal(result.Points[i].X, ensemble.RawRowView(i))
		}
	}
	for range assimilations {
		setPoints()
		var rows []float64
		for _, point := range result.Points {
			predictions, err := p.Predict(point.X)
			if err != nil {
				return nil, err
			}
			rows = append(rows, predictions...)
		}
		misfits := mat.NewDense(n, len(rows)/n, rows)
		data, noise := dataOf(p, result.Points[0].X, misfits.RawRowView(0))
		misfits.Apply(func(_, j int, v float64) float64 { return (v - data[j]) / (noise[j] * math.Sqrt(assimilations)) }, misfits)
		if err := assimilate(ensemble, misfits, rng); err != nil {
			return nil, err
		}
	}
	setPoints()
	return result, nil
}

// dataOf reads the data and their noise off a log-likelihood that is quadratic in each prediction.
func dataOf(p infer.Problem, x, near []float64) (data, noise []float64) {
	for j, v := range near {
		at := func(shift float64) float64 {
			probe := slices.Clone(near)
			probe[j] += shift
			return p.Observe(x, probe)
		}
		precision := 2*at(0) - at(1) - at(-1)
		data, noise = append(data, v+(at(1)-at(-1))/2/precision), append(noise, 1/math.Sqrt(precision))
	}
	return data, noise
}

// assimilate is the Kalman update toward perturbed data, for misfits in units of the noise.
func assimilate(ensemble, misfits *mat.Dense, rng *rand.Rand) error {
	n, m := misfits.Dims()
	centred := mat.DenseCopyOf(misfits)
	for j := range m {
		column := mat.Col(nil, j, misfits)
		floats.AddConst(-floats.Sum(column)/float64(n), column)
		centred.SetCol(j, column)
	}
	var total, cross, gain, change mat.Dense
	total.Mul(centred.T(), centred)
	for j := range m {
		total.Set(j, j, total.At(j, j)+float64(n-1))
	}
	cross.Mul(centred.T(), ensemble)
	if err := gain.Solve(&total, &cross); err != nil {
		return err
	}
	misfits.Apply(func(_, _ int, v float64) float64 { return rng.NormFloat64() - v }, misfits)
	change.Mul(misfits, &gain)
	ensemble.Add(ensemble, &change)
	return nil
}
