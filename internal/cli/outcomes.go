package cli

import (
	"context"
	"encoding/binary"
	"fmt"
	"math"
	"slices"

	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/internal/results"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// withOutcomes adds the derived quantities that use the model, which are known at the final draws alone.
type withOutcomes struct {
	*problem.Parameters
	names   []string
	byPoint map[string][]float64
}

func pointKey(x []float64) string {
	key := make([]byte, 0, 8*len(x))
	for _, v := range x {
		key = binary.LittleEndian.AppendUint64(key, math.Float64bits(v))
	}
	return string(key)
}

func (w withOutcomes) DerivedNames() []string {
	return slices.Concat(w.Parameters.DerivedNames(), w.names)
}

func (w withOutcomes) Derive(dst, x []float64) {
	w.Parameters.Derive(dst, x)
	own := dst[len(w.Parameters.DerivedNames()):]
	for k := copy(own, w.byPoint[pointKey(x)]); k < len(own); k++ {
		own[k] = math.NaN()
	}
}

// quantitiesOf returns all that a result reports on.
func quantitiesOf(ctx context.Context, p *problem.Problem, result *infer.Result) (results.Parameters, error) {
	w, outcomes := withOutcomes{p.Parameters, p.OutcomeNames(), map[string][]float64{}}, p.Outcomes()
	if len(w.names) == 0 {
		return p.Parameters, nil
	}
	draws := drawsOf(result)
	for some := range slices.Chunk(draws.all(), within(shownDraws, p.Replicated())) {
		points, err := draws.withPredictions(ctx, some)
		for k := 0; k < len(some) && err == nil; k++ {
			w.byPoint[pointKey(points[k].X)], err = outcomes(ctx, points[k].X, points[k].Predictions)
		}
		if err != nil {
			return nil, fmt.Errorf("cannot compute the derived quantities: %w", err)
		}
	}
	return w, nil
}

// misfitsOf compares some draws with the data and the priors. A run that its cap cut short may not have found the fit yet.
func misfitsOf(p *problem.Problem, result *infer.Result, predicted []infer.Point, seed uint64) []string {
	const enoughDraws = 61
	if result.Status == infer.Budget || result.Status == infer.Interim {
		return nil
	}
	draws := result.Draws[:min(enoughDraws, len(result.Draws))]
	predictions := make([][]float64, len(draws))
	if len(predicted) > 0 {
		draws, predictions = splitPoints(predicted[:min(enoughDraws, len(predicted))])
	}
	return p.Misfits(draws, predictions, stream(seed, "misfit"))
}

func splitPoints(points []infer.Point) (draws, predictions [][]float64) {
	for _, point := range points {
		draws, predictions = append(draws, point.X), append(predictions, point.Predictions)
	}
	return draws, predictions
}
