package main

import (
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/learn"
	"github.com/knothe-maps/knothe/test/publicdata"
)

func TestLastDigit(t *testing.T) {
	for want, values := range map[float64][]float64{
		1:    {3, 40, 0, -7, 12},
		0.1:  {9.4, 9.8, 10, 0.3, 11.066666},
		1e-7: {3.38e-5, 1.68e-5, 2e-5, 4.51e-5, 1.07e-5},
	} {
		if got := lastDigit(values); got != want {
			t.Errorf("the last digit of %v is %g, want %g", values, got, want)
		}
	}
}

func TestTestRowsAreUnroundedAndRepeatsLeftOut(t *testing.T) {
	rows := [][]float64{{1, 2}, {3, 4}}
	moved := (&table{given: 1, digits: []float64{1, 0.1}}).unround(rows, rand.New(rand.NewPCG(1, 1)))
	if distance := floats.Distance(moved[0], rows[0], 1); moved[0][0] != 1 || distance == 0 || distance > 0.05 {
		t.Errorf("%v moved to %v", rows[0], moved[0])
	}
	if left := without(rows, [][]float64{{5, 5}, {1, 2}}); len(left) != 1 || left[0][0] != 3 {
		t.Errorf("%v are left", left)
	}
}

// The published score of a Gaussian confirms the columns and the units.
func TestTheGaussianScoresAsPublished(t *testing.T) {
	c := config{data: publicdata.Need(t, "uci"), folds: 1}
	for d, want := range map[dataset]float64{{name: "boston"}: 11.3, {name: "yacht", conditional: true}: 3.64} {
		s, err := c.crossValidate(t.Context(), d, learn.Options{SoSOnly: true, Diffusion: learn.Diffusion{Layers: 1, Paths: 1, Degree: 1}})
		if err != nil {
			t.Fatal(err)
		}
		if got := s.gaussian.mean(); got < 0.95*want || got > 1.05*want {
			t.Errorf("%s: a Gaussian scores %v, want %v", d.name, got, want)
		}
	}
}
