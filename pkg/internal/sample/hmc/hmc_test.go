package hmc

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/single"
)

func TestChainsReachABentDensityFromAfar(t *testing.T) {
	// x is standard normal, and y is x²/2 with a noise of 0.3: a mean of 0.5 and a variance of 0.59.
	bent := func(places single.Matrix, logDensity []float64, gradient single.Matrix) {
		for i := range places.Rows {
			x, y := places.Row(i)[0], places.Row(i)[1]
			r := (y - x*x/2) / 0.3
			logDensity[i] = float64(-x*x-r*r) / 2
			copy(gradient.Row(i), []float32{-x + r*x/0.3, -r / 0.3})
		}
	}
	places := single.New(3000, 2)
	for i := range places.Rows {
		places.Row(i)[1] = -3
	}
	root := single.FromRows([][]float64{{1, 0}, {0.2, 0.6}})
	if _, err := Move(t.Context(), bent, places, root, Plan{Trajectories: 200, Step: 0.01, Length: 2}, rand.New(rand.NewPCG(1, 1))); err != nil {
		t.Fatal(err)
	}
	columns := places.T().Double()
	mean, variance := stat.MeanVariance(columns[1], nil)
	if sd := stat.StdDev(columns[0], nil); math.Abs(sd-1) > 0.05 || math.Abs(mean-0.5) > 0.05 || math.Abs(variance-0.59) > 0.12 {
		t.Errorf("x has the sd %g, and y the mean %g and the variance %g", sd, mean, variance)
	}
}
