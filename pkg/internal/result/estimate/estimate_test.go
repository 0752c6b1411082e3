package estimate_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/result/estimate"
	"github.com/knothe-maps/knothe/pkg/internal/run/enginetest"
)

var conjugate = enginetest.Conjugate{Dim: 2, Noise: 0.3}

// efficiency is that of a normal proposal which is wider than its target by a factor.
func efficiency(width float64) float64 {
	return math.Pow(math.Sqrt(2*width*width-1)/(width*width), float64(conjugate.Dim))
}

func TestFiguresMatchTheirClosedForms(t *testing.T) {
	const n, width = 20000, 2
	wide := conjugate.Posterior(width)
	h := conjugate.Plain().History(enginetest.Round{Map: wide, Size: n})
	s := estimate.Gather(h, n)
	logEvidence, se := s.LogEvidence()
	draws := list.Map(s.EqualDraws(n, rand.New(rand.NewPCG(1, 1))), func(x []float64) float64 { return x[1] })
	for name, pair := range map[string][2]float64{
		"ESS":                        {s.ESS, n * efficiency(width)},
		"evidence":                   {math.Exp(logEvidence), math.Exp(conjugate.LogEvidence())},
		"error":                      {se, math.Sqrt((1/efficiency(width) - 1) / n)},
		"efficiency of its own map":  {s.MapEfficiency(h, wide), efficiency(width)},
		"efficiency of a better map": {s.MapEfficiency(h, conjugate.Posterior(1.3)), efficiency(1.3)},
		"draws still needed":         {float64(s.Needed(n)), n * (1.01/efficiency(width) - 1)},
		"mean of the draws":          {stat.Mean(draws, nil), conjugate.Mean()},
		"sd of the draws":            {stat.StdDev(draws, nil), conjugate.SD()},
	} {
		if !(math.Abs(pair[0]/pair[1]-1) < 0.03) {
			t.Errorf("%s: %g, want %g", name, pair[0], pair[1])
		}
	}
}

func TestOnlyRoundsThatHelpAreGathered(t *testing.T) {
	good := enginetest.Round{Map: conjugate.Posterior(1.1), Size: 1000}
	for name, test := range map[string]struct {
		first enginetest.Round
		want  int
	}{
		"a fair map":                {enginetest.Round{Map: conjugate.Posterior(1.3), Size: 500}, 2},
		"a map that is far too big": {enginetest.Round{Map: conjugate.Posterior(8), Size: 500}, 1},
		"a map beside the mass":     {enginetest.Round{Map: enginetest.Normal(2, 1.5, 0.05), Size: 500}, 1},
		"a round on the way":        {enginetest.Round{Phase: "temper", Map: conjugate.Posterior(1.1), Size: 500}, 1},
	} {
		if s := estimate.Gather(conjugate.Plain().History(test.first, good), 1000); len(s.Members) != test.want {
			t.Errorf("%s: %d rounds, want %d", name, len(s.Members), test.want)
		}
	}
}

func TestWithoutFinalDrawsTheBestRoundServes(t *testing.T) {
	h := conjugate.Plain().History(
		enginetest.Round{Phase: "temper", Map: conjugate.Posterior(1.5), Size: 300}, enginetest.Round{Phase: "temper", Map: conjugate.Posterior(9), Size: 300})
	if s := estimate.LastResort(h); estimate.Gather(h, 100) != nil || s.Members[0] != h.Rounds[0] {
		t.Errorf("it took round %d", s.Members[0].Index)
	}
}
