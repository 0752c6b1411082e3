package network

import (
	"context"
	"math"
	"math/rand/v2"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/perceptron"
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
	trainer, skipTrainer := perceptron.NewTrainer(n, single.Activate, plan.Batch), perceptron.NewAdam(skip)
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
		single.Add(residuals.Data, 1, trainer.Forward(inputs).Data)
		for i, row := range queue[:plan.Batch] {
			residual := residuals.Row(i)
			single.Add(residual, -1, data.Outputs.Row(row))
			single.Add(residual, float32(1/math.Sqrt(single.Dot(residual, residual)+1e-12)-1), residual)
		}
		queue = queue[plan.Batch:]

		adam := plan.at(step)
		trainer.Differentiate(inputs, residuals)
		trainer.Step(adam)
		skipTrainer.Differentiate(inputs, residuals)
		skipTrainer.Step(adam)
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
