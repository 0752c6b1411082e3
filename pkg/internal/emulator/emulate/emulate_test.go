//go:build !race

package emulate_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/internal/emulator/emulate"
	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/run/enginetest"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
)

// decay observes exp(-rate·t)·amount at five times.
func decay() enginetest.Problem {
	predict := func(x []float64) []float64 {
		return list.Map([]float64{0, 1, 2, 3, 4}, func(t float64) float64 { return math.Exp(0.3*x[0] - t*math.Exp(0.3*x[1]-1)) })
	}
	data := predict([]float64{0.2, -0.3})
	observe := func(_, predictions []float64) float64 {
		return -0.5 * math.Pow(floats.Distance(predictions, data, 2)/0.05, 2)
	}
	return enginetest.Problem{Target: target.New(enginetest.Prior(2), target.Tempering{}, observe), Model: func(x []float64) artifact.Evaluation {
		return artifact.Evaluation{Predictions: predict(x), LogLikelihood: observe(x, predict(x))}
	}}
}

func train(t *testing.T, trainer emulate.Trainer, p enginetest.Problem, size int) (*emulate.Emulator, emulate.Set) {
	t.Helper()
	h := p.History(enginetest.Round{Phase: history.Explore, Map: proposal.Identity(p.Dim), Size: size})
	set := emulate.Near(h, trainer.Usable(h), 0, false, rand.New(rand.NewPCG(1, 1)))
	e, err := trainer.Train(t.Context(), enginetest.Fitter, set, nil)
	if err != nil || e == nil {
		t.Fatalf("no emulator: %v", err)
	}
	return e, set
}

func TestTheStatedErrorIsThatAtFreshPoints(t *testing.T) {
	rough := decay()
	rough.Model = func(x []float64) artifact.Evaluation {
		e := decay().Model(x)
		e.LogLikelihood += math.Sin(1e4 * x[0])
		return e
	}
	for name, test := range map[string]struct {
		trainer     emulate.Trainer
		problem     enginetest.Problem
		least, most float64
	}{
		"predictions":            {emulate.Predictions, decay(), 0, 0.01},
		"log-likelihood":         {emulate.LogLikelihood, decay(), 0, 0.2},
		"a rough log-likelihood": {emulate.LogLikelihood, rough, 0.5, 1.5},
	} {
		e, set := train(t, test.trainer, test.problem, 200)
		fresh := list.Filter(proposal.Prior(2).Sample(2000, rand.New(rand.NewPCG(2, 2))), func(z []float64) bool {
			return test.problem.Model(z).LogLikelihood > set.Threshold
		})
		got := floats.Distance(e.Predict(fresh), list.Map(fresh, func(z []float64) float64 { return test.problem.Model(z).LogLikelihood }), 2) / math.Sqrt(float64(len(fresh)))
		if got < test.least || got > test.most || got > 3*e.Error+1e-3 || e.Error > 3*got+1e-3 {
			t.Errorf("%s: it errs by %g, and states %g", name, got, e.Error)
		}
	}
}

func TestTheMostInformedDirectionComesLast(t *testing.T) {
	along := []float64{0.6, 0, 0.8}
	e, set := train(t, emulate.LogLikelihood, enginetest.Plain(3, target.Tempering{}, func(x []float64) float64 { return -50*math.Pow(floats.Dot(x, along), 2) - x[1]*x[1] }), 100)
	if last := e.Informed(history.Normals(set.Points)).Row(2); math.Abs(floats.Dot(last, along)) < 0.999 {
		t.Errorf("got %v", last)
	}
}
