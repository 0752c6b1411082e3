package perceptron

import "github.com/knothe-maps/knothe/pkg/internal/numeric/single"

// Adam trains one matrix by Adam with decoupled weight decay (Loshchilov and Hutter, 2019).
type Adam struct {
	// Gradient is set by Differentiate, and may be changed before Step.
	Gradient               single.Matrix
	weights, first, second single.Matrix
}

// NewAdam returns the optimiser of a layer, or of weights without biases.
func NewAdam(weights single.Matrix) Adam {
	zeros := func() single.Matrix { return single.New(weights.Rows, weights.Cols) }
	return Adam{Gradient: zeros(), weights: weights, first: zeros(), second: zeros()}
}

// Differentiate sets the gradient from a batch of inputs, and the gradient by their outputs.
func (a Adam) Differentiate(inputs, byOutputs single.Matrix) {
	single.TransposedMulTo(a.Gradient.Slice(0, inputs.Cols), inputs, byOutputs)
	if a.Gradient.Rows > inputs.Cols {
		biases := Biases(a.Gradient)
		clear(biases)
		for i := range byOutputs.Rows {
			single.Add(biases, 1, byOutputs.Row(i))
		}
	}
}

// Step changes the weights.
func (a Adam) Step(step *single.AdamStep) {
	step.Apply(a.weights.Data, a.Gradient.Data, a.first.Data, a.second.Data)
}

// Trainer changes a perceptron's layers in place. Each batch takes a Forward, a Differentiate and a Step.
type Trainer struct {
	pass *Pass
	// Optimisers has one for each layer.
	Optimisers []Adam
}

// NewTrainer prepares for batches of so many rows.
func NewTrainer(layers []single.Matrix, activate Activation, rows int) *Trainer {
	t := &Trainer{pass: NewPass(layers, activate, rows)}
	for _, layer := range layers {
		t.Optimisers = append(t.Optimisers, NewAdam(layer))
	}
	return t
}

// Forward is that of a Pass.
func (t *Trainer) Forward(inputs single.Matrix) single.Matrix { return t.pass.Forward(inputs) }

// Differentiate sets each layer's gradient from the last Forward's inputs, and the gradient by its outputs.
func (t *Trainer) Differentiate(inputs, byOutputs single.Matrix) {
	for l := len(t.pass.layers) - 1; l > 0; l-- {
		t.Optimisers[l].Differentiate(t.pass.outputs[l-1], byOutputs)
		byOutputs = t.pass.through(l, byOutputs)
	}
	t.Optimisers[0].Differentiate(inputs, byOutputs)
}

// Step changes every layer.
func (t *Trainer) Step(step *single.AdamStep) {
	for l, optimiser := range t.Optimisers {
		if optimiser.Step(step); l > 0 { // No gradient goes back through the first.
			weightsOf(t.pass.layers[l]).TransposeTo(t.pass.transposed[l])
		}
	}
}
