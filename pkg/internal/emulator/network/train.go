package network

import (
	"context"
	"math"
	"math/rand/v2"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/single"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
)

// Data are examples, which are drawn in proportion to their Shares.
type Data struct {
	Inputs  single.Matrix `json:"inputs"`
	Outputs single.Matrix `json:"outputs"`
	Shares  []float64     `json:"shares"`
}

// Plan says how long and how boldly to train.
type Plan struct {
	Steps int     `json:"steps"`
	Batch int     `json:"batch"`
	Rate  float64 `json:"rate"`
	Decay float64 `json:"decay"`
}

// Train changes the network by AdamW, at a rate that rises briefly and then falls to 0.
// The loss is the norm of each row's residual, so that far rows do not rule the fit.
// A linear skip is trained with it and returned.
func (n Network) Train(ctx context.Context, data Data, plan Plan, rng *rand.Rand) (skip single.Matrix, err error) {
	skip = single.New(n.Inputs(), n.Outputs())
	inputs, residuals := single.New(plan.Batch, n.Inputs()), single.New(plan.Batch, n.Outputs())
	pass, skipMoments, moments := n.NewPass(plan.Batch), newMoments(skip), list.Map(n, newMoments)
	var queue []int
	for step := range plan.Steps {
		if err := ctx.Err(); err != nil {
			return skip, err
		}
		if len(queue) < plan.Batch {
			queue = weights.Resample(data.Shares, max(len(data.Shares), plan.Batch), rng)
			list.Shuffle(queue, rng)
		}
		for i, row := range queue[:plan.Batch] {
			copy(inputs.Row(i), data.Inputs.Row(row))
		}
		single.MulTo(residuals, inputs, skip)
		single.Add(residuals.Data, 1, pass.Forward(inputs).Data)
		for i, row := range queue[:plan.Batch] {
			residual := residuals.Row(i)
			single.Add(residual, -1, data.Outputs.Row(row))
			single.Add(residual, float32(1/math.Sqrt(single.Dot(residual, residual)+1e-12)-1), residual)
		}
		queue = queue[plan.Batch:]

		adam, gradient := plan.at(step), residuals
		for l := len(n) - 1; l > 0; l-- {
			moments[l].take(pass.outputs[l-1], gradient)
			gradient = pass.through(l, gradient)
			moments[l].apply(adam, n[l])
			weightsOf(n[l]).TransposeTo(pass.transposed[l])
		}
		moments[0].take(inputs, gradient)
		moments[0].apply(adam, n[0])
		skipMoments.take(inputs, residuals)
		skipMoments.apply(adam, skip)
	}
	return skip, nil
}

func (p Plan) at(step int) *single.AdamStep {
	const keepFirst, keepSecond, warmUp = 0.9, 0.99, 100
	t := float64(step + 1)
	rate := p.Rate * min(t/warmUp, 1) * (1 - float64(step)/float64(p.Steps))
	unbiased := rate * math.Sqrt(1-math.Pow(keepSecond, t)) / (1 - math.Pow(keepFirst, t))
	return &single.AdamStep{
		KeepFirst: keepFirst, GainFirst: 1 - keepFirst, KeepSecond: keepSecond, GainSecond: 1 - keepSecond,
		Rate: float32(unbiased), Epsilon: 1e-8, KeepWeight: float32(1 - rate*p.Decay),
	}
}

// moments are the optimiser's state for one matrix.
type moments struct{ gradient, first, second single.Matrix }

func newMoments(m single.Matrix) moments {
	return moments{single.New(m.Rows, m.Cols), single.New(m.Rows, m.Cols), single.New(m.Rows, m.Cols)}
}

// take sets the gradient from a layer's inputs, and the gradient by its outputs.
func (m moments) take(inputs, byOutputs single.Matrix) {
	single.TransposedMulTo(m.gradient.Slice(0, inputs.Cols), inputs, byOutputs)
	if m.gradient.Rows > inputs.Cols {
		biases := biasesOf(m.gradient)
		clear(biases)
		for i := range byOutputs.Rows {
			single.Add(biases, 1, byOutputs.Row(i))
		}
	}
}

func (m moments) apply(step *single.AdamStep, to single.Matrix) {
	step.Apply(to.Data, m.gradient.Data, m.first.Data, m.second.Data)
}
