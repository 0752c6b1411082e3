package codec

import (
	"context"
	"slices"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
)

// Of is New for points of a history, with the best first. Only the predictions that the likelihood reads have codes.
func Of(ctx context.Context, h *history.History, points []history.Point, logarithmic bool, mostCodes int) (Codec, error) {
	best, err := h.Predictions(ctx, points[:1])
	if err != nil {
		return Codec{}, err
	}
	width := len(best[0])
	used := h.UsedOf(width)
	points = list.Thin(points, SampleSize(len(used), mostCodes))
	sample := make([][]float64, len(points))
	err = h.VisitPredictions(ctx, points, func(places []int, predictions [][]float64) {
		for i, row := range predictions {
			if len(row) == width && len(used) < width {
				sample[places[i]] = list.Pick(row, used)
			} else if len(row) == width {
				sample[places[i]] = row
			}
		}
	})
	if err != nil {
		return Codec{}, err
	}
	probe := slices.Clone(best[0])
	c := New(slices.DeleteFunc(sample, func(row []float64) bool { return row == nil }), logarithmic, mostCodes, func(values []float64) float64 {
		return h.LogLikelihood(points[0].X, scatter(probe, used, values))
	})
	if len(used) < width {
		c.columns, c.whole = used, best[0]
	}
	return c, nil
}

// EncodePoints is Encode for points of a history.
func (c Codec) EncodePoints(ctx context.Context, h *history.History, points []history.Point) (kernel.Matrix, error) {
	codes := kernel.New(len(points), c.Len())
	return codes, h.VisitPredictions(ctx, points, func(places []int, predictions [][]float64) {
		for i, row := range c.Encode(predictions).AllRows() {
			copy(codes.Row(places[i]), row)
		}
	})
}
