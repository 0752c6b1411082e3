package cli

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/internal/results"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// A drawSet is weighted points, and the way to their predictions.
type drawSet struct {
	points      []infer.Point
	predictions func(ctx context.Context, indices []int) ([][]float64, error)
}

// finalDraws are the points that make a result.
type finalDraws struct {
	// runs are those of the model. The final ones have a weight.
	runs drawSet
	// emulated is set if the result is an emulator's draws. heldOut then has the runs with the emulator's predictions, which test it.
	emulated, heldOut *drawSet
	// lacksPredictions says that the emulator has none to give.
	lacksPredictions bool
	// worth is the effective sample size of the runs.
	worth float64
}

func drawsOf(p *problem.Problem, result *infer.Result) finalDraws {
	d := finalDraws{runs: drawSet{result.Points, result.Predictions}}
	if _, weights := d.runs.weighted(); len(weights) > 0 {
		d.worth = math.Pow(floats.Sum(weights), 2) / floats.Dot(weights, weights)
	}
	first, isEmulated := result.EmulatedPredictions([]int{0})
	if !isEmulated {
		return d
	}
	d.lacksPredictions = first[0] == nil && p.Infer().Observe != nil
	d.emulated = &drawSet{make([]infer.Point, len(result.Draws)), func(_ context.Context, indices []int) ([][]float64, error) {
		predictions, _ := result.EmulatedPredictions(indices)
		return predictions, nil
	}}
	for i, x := range result.Draws {
		d.emulated.points[i].X = x
	}
	if d.canTest() && result.Accuracy < 1/math.Sqrt(d.worth) {
		d.runs.balance(result.Draws)
	}
	d.heldOut = &drawSet{d.runs.points, func(_ context.Context, indices []int) ([][]float64, error) {
		return result.HeldOutPredictions(indices), nil
	}}
	return d
}

// canTest says that the runs are enough to test an emulator, and to stand in for it.
func (d finalDraws) canTest() bool {
	const leastWorth = 8
	return d.worth >= leastWorth
}

// weighted returns the indices of the points that have a weight, and their weights up to a factor.
func (s drawSet) weighted() (indices []int, weights []float64) {
	for i, point := range s.points {
		if point.LogWeight > math.Inf(-1) {
			indices, weights = append(indices, i), append(weights, point.LogWeight)
		}
	}
	if len(weights) == 0 {
		return nil, nil
	}
	largest := slices.Max(weights)
	for k, logWeight := range weights {
		weights[k] = math.Exp(logWeight - largest)
	}
	return indices, weights
}

// balance gives the points the moments of more accurate draws. It leaves the result's own weights alone.
func (s *drawSet) balance(draws [][]float64) {
	indices, weights := s.weighted()
	runs := make([][]float64, len(indices))
	for k, i := range indices {
		runs[k] = s.points[i].X
	}
	s.points = slices.Clone(s.points)
	for k, weight := range results.Balance(runs, weights, draws) {
		s.points[indices[k]].LogWeight = math.Log(weight)
	}
}

// resample picks n of the final draws at even steps of their cumulative weight, and returns their indices.
func resample(points []infer.Point, n int) (picked []int) {
	indices, weights := drawSet{points: points}.weighted()
	total, reached := floats.Sum(weights), 0.0
	for k, i := range indices {
		for reached += float64(n) * weights[k] / total; float64(len(picked))+0.5 < reached; {
			picked = append(picked, i)
		}
	}
	return picked
}

// equallyWeighted returns the indices of at most n draws, in random order. Points of one weight are not repeated.
func (s drawSet) equallyWeighted(n int, rng *rand.Rand) []int {
	picked, weights := s.weighted()
	if len(picked) > n || len(picked) > 0 && slices.Min(weights) < 1 {
		picked = resample(s.points, n)
	}
	rng.Shuffle(len(picked), func(i, j int) { picked[i], picked[j] = picked[j], picked[i] })
	return picked
}

// rows returns n equally weighted draws, in random order.
func (s drawSet) rows(n int, rng *rand.Rand) (rows [][]float64) {
	for _, i := range resample(s.points, n) {
		rows = append(rows, s.points[i].X)
	}
	rng.Shuffle(len(rows), func(i, j int) { rows[i], rows[j] = rows[j], rows[i] })
	return rows
}

// at returns the points with these indices, with their predictions. A point that is named twice is fetched once.
func (s drawSet) at(ctx context.Context, indices []int) ([]infer.Point, error) {
	distinct := slices.Compact(slices.Sorted(slices.Values(indices)))
	predictions, err := s.predictions(ctx, distinct)
	if err != nil {
		return nil, err
	}
	points := make([]infer.Point, len(indices))
	for k, i := range indices {
		place, _ := slices.BinarySearch(distinct, i)
		points[k] = s.points[i]
		points[k].Predictions = predictions[place]
	}
	return points, nil
}

func splitPoints(points []infer.Point) (draws, predictions [][]float64) {
	for _, point := range points {
		draws, predictions = append(draws, point.X), append(predictions, point.Predictions)
	}
	return draws, predictions
}
