package modes_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/optimise/modes"
	"github.com/knothe-maps/knothe/pkg/internal/run/enginetest"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
)

func TestAClimbFindsTheTopAndTheMass(t *testing.T) {
	white := func(z []float64) []float64 { return []float64{(z[0] - 2) / 0.1, (z[1] + z[0]) / 0.01} }
	for name, logDensity := range map[string]func(u []float64) float64{
		"normal": proposal.LogReference,
		// Student's t with 5 degrees of freedom.
		"heavy-tailed": func(u []float64) float64 { return -math.Log(2*math.Pi) - 3.5*math.Log1p(floats.Dot(u, u)/5) },
	} {
		rng, climb, evaluations := rand.New(rand.NewPCG(1, 1)), modes.NewClimb([]float64{0, 1}), 0
		for !climb.IsOver() && evaluations < 300 {
			points := climb.Ask(rng)
			evaluations += len(points)
			climb.Tell(target.New(enginetest.Prior(2), target.Tempering{}, nil), points, list.Map(points, func(z []float64) float64 { return logDensity(white(z)) }), 0)
		}
		if climb.Stage != modes.Arrived || floats.Norm(white(climb.Mode.Centre), 2) > 1 || math.Abs(climb.Mode.LogMass-math.Log(1e-3)) > 0.4 {
			t.Errorf("%s: %s after %d evaluations, at %+v", name, climb.Stage, evaluations, climb.Mode)
		}
	}
}

func TestAClimbOnAPlateauFails(t *testing.T) {
	climb := modes.NewClimb([]float64{0, 1})
	points := climb.Ask(rand.New(rand.NewPCG(1, 1)))
	if climb.Tell(target.New(enginetest.Prior(2), target.Tempering{}, nil), points, make([]float64, len(points)), 0); climb.Stage != modes.Failed {
		t.Errorf("it goes on to %s", climb.Stage)
	}
}

func TestStartsLieOnTheSlopesOfAnUnknownMode(t *testing.T) {
	known, other := enginetest.Conjugate{Dim: 3, Noise: 0.1}, []float64{-1, -1, -1}
	flipped := func(x []float64) float64 { return known.LogLikelihood(floats.ScaleTo(make([]float64, 3), -1, x)) }
	h := enginetest.Plain(3, target.Tempering{}, func(x []float64) float64 { return max(known.LogLikelihood(x), flipped(x)) }).History(
		enginetest.Round{Phase: history.Explore, Map: proposal.Identity(3), Size: 500}, enginetest.Round{Map: known.Posterior(1.2), Size: 500})
	isOnOther := func(p history.Point) bool { return floats.Distance(p.Z, other, 2) < 1 }
	anyPoint := func(history.Point) bool { return true }
	if starts := modes.FindOutliers(h, known.Posterior(1), rand.New(rand.NewPCG(1, 1))).Starts(1, nil, anyPoint); len(starts) != 1 || !isOnOther(starts[0]) {
		t.Errorf("the outliers are %v", history.Normals(starts))
	}
	if peaks := modes.Peaks(h, anyPoint); len(peaks) > len(h.Points)/50 || !slices.ContainsFunc(peaks, isOnOther) {
		t.Errorf("the peaks are %v", history.Normals(peaks))
	}
}
