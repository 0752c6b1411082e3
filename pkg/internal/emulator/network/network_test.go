package network

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/single"
)

func examples(n int, rng *rand.Rand) Data {
	d := Data{Inputs: single.New(n, 3), Outputs: single.New(n, 2), Shares: slices.Repeat([]float64{1}, n)}
	for i := range n {
		a, b, c := rng.NormFloat64(), rng.NormFloat64(), rng.NormFloat64()
		copy(d.Inputs.Row(i), []float32{float32(a), float32(b), float32(c)})
		copy(d.Outputs.Row(i), []float32{float32(a*b + c), float32(math.Sin(c))})
	}
	return d
}

func TestATrainedNetworkHasTheFunctionsValuesAndGradient(t *testing.T) {
	const rows = 200
	rng := rand.New(rand.NewPCG(1, 1))
	n := New(rng, 3, 32, 32, 2)
	skip, err := n.Train(t.Context(), examples(2000, rng), Plan{Steps: 2500, Batch: 48, Rate: 0.01}, rng)
	if err != nil || !n.Fits(3, 2) || n.Fits(4, 2) {
		t.Fatal("training failed, or the shape is wrong:", err)
	}
	fresh, pass, first := examples(rows, rng), n.NewPass(rows), single.New(rows, 2)
	values := single.Mul(fresh.Inputs, skip)
	single.Add(values.Data, 1, pass.Forward(fresh.Inputs).Data)
	for i := range rows {
		first.Row(i)[0] = 1
	}
	gradients := pass.Backward(first)
	for i := range rows {
		x := fresh.Inputs.Row(i)
		single.Add(gradients.Row(i), 1, skip.T().Row(0))
		single.Add(gradients.Row(i), -1, []float32{x[1], x[0], 1})
	}
	single.Add(values.Data, -1, fresh.Outputs.Data)
	if value, gradient := math.Sqrt(single.Dot(values.Data, values.Data)/rows), math.Sqrt(single.Dot(gradients.Data, gradients.Data)/rows); value > 0.06 || gradient > 0.2 {
		t.Errorf("the values err by %g, and the gradients by %g", value, gradient)
	}
}
