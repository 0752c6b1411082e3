package estimate

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
)

// leastForTest is the fewest runs of the model that can test an emulator.
const leastForTest = 16

// Emulation is draws from an emulator's posterior, whose error fresh runs of the model have measured.
type Emulation struct {
	Normal [][]float64
	// Accuracy is as a Sample's.
	Accuracy float64
}

// emulationOf tests the emulator of the latest round that has enough points. Weighed once by the model and once by
// the emulator, they give two estimates of each moment. The difference estimates the emulator's error, and is
// far less noisy than either.
func emulationOf(h *history.History, finals []*history.Round) *Emulation {
	tested := list.Last(list.Filter(finals, func(r *history.Round) bool { return len(r.Points) >= leastForTest }), 1)
	if len(tested) == 0 || tested[0].Emulation == nil {
		return nil
	}
	r, n := tested[0], float64(len(tested[0].Points))
	differences := weights.Normalize(h.LogWeights(h.Goal(), r.Points))
	emulated := weights.Normalize(list.Map(r.Points, func(p history.Point) float64 { return r.Emulation.LogTarget.At(0, p.Row) - p.LogDensity }))
	floats.Sub(differences, emulated)
	normal, impossible := possibleDraws(h, r, emulated)
	if impossible > mostImpossible {
		return nil
	}
	e := &Emulation{Normal: normal}
	draws := h.Parameters(e.Normal)
	// The draws have an error of their own. And the test may have missed a share 1/n of the mass, a sd or two out.
	quantile, floor := distuv.StudentsT{Sigma: 1, Nu: n - 1}.Quantile(0.95), math.Hypot(1.96/math.Sqrt(r.Emulation.Worth), 1.5/n)
	bound := func(feature func(i int) float64) float64 {
		var shift, variance float64
		for i, d := range differences {
			term := d * feature(i)
			shift, variance = shift+term, variance+term*term
		}
		return math.Hypot(math.Abs(shift)+quantile*math.Sqrt(variance), floor)
	}
	// The mass that is misplaced bounds the error from below, whichever way it lies.
	misplaced := floats.Norm(differences, 1) / 2
	e.Accuracy = misplaced * misplaced
	for k := range h.Dim {
		mean, sd := stat.PopMeanStdDev(list.Map(draws, func(x []float64) float64 { return x[k] }), nil)
		standard := list.Map(r.Points, func(p history.Point) float64 {
			return (p.X[k] - mean) / max(sd, 1e-12*math.Abs(mean), math.SmallestNonzeroFloat64)
		})
		ofMean, ofSD := bound(func(i int) float64 { return standard[i] }), bound(func(i int) float64 { return (standard[i]*standard[i] - 1) / 2 })
		// A standard deviation may be off by half as much again.
		e.Accuracy = max(e.Accuracy, ofMean, ofSD/1.5)
	}
	if math.IsNaN(e.Accuracy) {
		e.Accuracy = math.Inf(1)
	}
	return e
}
