package codec

import (
	"context"
	"slices"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
)

// Of is New for points of a history, with the best first.
func Of(ctx context.Context, h *history.History, points []history.Point, logarithmic bool, mostCodes int) (Codec, error) {
	sample, err := h.Predictions(ctx, points[:1])
	if err == nil {
		sample, err = h.Predictions(ctx, list.Thin(points, SampleSize(len(sample[0]), mostCodes)))
	}
	if err != nil {
		return Codec{}, err
	}
	width := len(sample[0])
	sample = slices.DeleteFunc(sample, func(row []float64) bool { return len(row) != width })
	return New(sample, logarithmic, mostCodes, func(predictions []float64) float64 { return h.LogLikelihood(points[0].X, predictions) }), nil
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
