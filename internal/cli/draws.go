package cli

import (
	"context"
	"math"

	"github.com/knothe-maps/knothe/pkg/infer"
)

// finalDraws are the weighted points that make a result: runs of the model, or an emulator's draws.
type finalDraws struct {
	result     *infer.Result
	points     []infer.Point
	isEmulated bool
}

func drawsOf(result *infer.Result) finalDraws {
	d := finalDraws{result: result, points: result.Points}
	if _, d.isEmulated = result.EmulatedPredictions(nil); d.isEmulated {
		d.points = make([]infer.Point, len(result.Draws))
		for i, x := range result.Draws {
			d.points[i].X = x
		}
	}
	return d
}

// all returns the indices of the points that have a weight.
func (d finalDraws) all() (indices []int) {
	for i, point := range d.points {
		if point.LogWeight > math.Inf(-1) {
			indices = append(indices, i)
		}
	}
	return indices
}

func (d finalDraws) withPredictions(ctx context.Context, indices []int) (points []infer.Point, err error) {
	predictions, _ := d.result.EmulatedPredictions(indices)
	if !d.isEmulated {
		if predictions, err = d.result.Predictions(ctx, indices); err != nil {
			return nil, err
		}
	}
	for k, i := range indices {
		points = append(points, d.points[i])
		points[k].Predictions = predictions[k]
	}
	return points, nil
}
