package perceptron

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/diff/fd"
	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/single"
)

// The loss is a weighted sum of the outputs. Its differences come from the evaluation in double precision.
func TestGradientsMatchDifferencesAlsoAfterAStep(t *testing.T) {
	const rows = 7
	rng, layers := rand.New(rand.NewPCG(1, 1)), New(3, 18, 5, 2)
	inputs, byOutputs := single.New(rows, 3), single.New(rows, 2)
	for _, m := range append([]single.Matrix{inputs, byOutputs}, layers...) {
		for i := range m.Data {
			m.Data[i] = float32(rng.NormFloat64() / 2)
		}
	}
	trainer := NewTrainer(layers, Ramp, rows)
	for range 2 {
		var double Double
		for _, layer := range layers {
			double = append(double, kernel.FromRows(layer.Double()))
		}
		batch := double.NewBatch(rows)
		batch[0] = kernel.FromRows(inputs.Double())
		loss := func() float64 {
			double.Forward(batch)
			return floats.Dot(batch[len(double)].Data, kernel.FromRows(byOutputs.Double()).Data)
		}
		if got := single.Dot(trainer.Forward(inputs).Data, byOutputs.Data); math.Abs(got-loss()) > 1e-4 {
			t.Errorf("the loss is %g in single precision, and %g in double", got, loss())
		}
		trainer.Differentiate(inputs, byOutputs)
		for l, layer := range double {
			for k, weight := range layer.Data {
				want := fd.Derivative(func(w float64) float64 { layer.Data[k] = w; return loss() }, weight, &fd.Settings{Formula: fd.Central})
				layer.Data[k] = weight
				if got := trainer.Optimisers[l].Gradient.Data[k]; math.Abs(float64(got)-want) > 1e-4 {
					t.Fatalf("layer %d, weight %d: the gradient is %g, want %g", l, k, got, want)
				}
			}
		}
		before := loss()
		trainer.Step(&single.AdamStep{GainFirst: 1, GainSecond: 1, Rate: 0.05, Epsilon: 1e-8, KeepWeight: 1})
		if after := single.Dot(trainer.Forward(inputs).Data, byOutputs.Data); after >= before {
			t.Errorf("a step took the loss from %g to %g", before, after)
		}
	}
}
