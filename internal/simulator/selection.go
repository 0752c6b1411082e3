package simulator

import "context"

// Selecting returns a model that gets only the values at these places of each point, in this order.
func Selecting(model Model, places []int) Model { return selectingModel{model, places} }

type selectingModel struct {
	model  Model
	places []int
}

type selectingSlot struct {
	Slot
	places []int
}

func (m selectingModel) Slot() Slot { return selectingSlot{m.model.Slot(), m.places} }

func (s selectingSlot) Evaluate(ctx context.Context, x []float64) (Output, error) {
	selected := make([]float64, len(s.places))
	for i, place := range s.places {
		selected[i] = x[place]
	}
	return s.Slot.Evaluate(ctx, selected)
}
