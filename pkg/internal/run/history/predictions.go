package history

import (
	"context"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
)

// IsInStore says that the point has predictions, but not in memory.
func (p Point) IsInStore() bool { return p.Predictions != nil && len(p.Predictions) == 0 }

// VisitPredictions hands over those of the points, some at a time and in any order, with their places among them.
func (h *History) VisitPredictions(ctx context.Context, points []Point, visit func(places []int, predictions [][]float64)) error {
	const mostNumbers = 1 << 20
	var places []int
	var rows [][]float64
	add := func(place int, predictions []float64) {
		if places, rows = append(places, place), append(rows, predictions); len(rows) >= 12 && len(rows)*len(predictions) > mostNumbers {
			visit(places, rows)
			places, rows = nil, nil
		}
	}
	missing := map[int]map[int][]int{}
	for place, p := range points {
		if !p.IsInStore() {
			add(place, p.Predictions)
			continue
		}
		if missing[p.Round] == nil {
			missing[p.Round] = map[int][]int{}
		}
		missing[p.Round][p.Row] = append(missing[p.Round][p.Row], place)
	}
	for _, round := range slices.Sorted(maps.Keys(missing)) {
		err := h.Recall(ctx, round, func(results []artifact.Result) {
			for _, r := range results {
				for _, place := range missing[round][r.Index] {
					add(place, r.Predictions)
				}
				delete(missing[round], r.Index)
			}
		})
		if err != nil {
			return err
		}
		if len(missing[round]) > 0 {
			return fmt.Errorf("evaluations of round %d have gone from the store; the same command makes them again", round+1)
		}
	}
	if len(rows) > 0 {
		visit(places, rows)
	}
	return nil
}

// Predictions returns those of a few points.
func (h *History) Predictions(ctx context.Context, points []Point) ([][]float64, error) {
	all := make([][]float64, len(points))
	return all, h.VisitPredictions(ctx, points, func(places []int, predictions [][]float64) {
		for i, place := range places {
			all[place] = predictions[i]
		}
	})
}

// UsedOf returns the rising indices of those among so many predictions that the likelihood reads.
func (h *History) UsedOf(count int) []int {
	if h.Used != nil {
		if used := h.Used(count); len(used) > 0 {
			return used
		}
	}
	return order.Natural(count)
}

// HasPredictions returns the test for points whose predictions an emulator can learn from.
func (h *History) HasPredictions() func(Point) bool {
	count := len(h.Best().Predictions)
	var used []int
	areFinite := func(predictions []float64) bool {
		if len(used) == 0 || len(predictions) != count {
			count, used = len(predictions), h.UsedOf(len(predictions))
		}
		return !slices.ContainsFunc(used, func(k int) bool { return math.IsNaN(predictions[k] * 0) })
	}
	isAnyCount := h.Recall != nil && count == 0
	return func(p Point) bool {
		isWhole := len(p.Predictions) > 0 && (len(p.Predictions) == count || isAnyCount) && areFinite(p.Predictions)
		return h.Observe != nil && (isWhole || p.IsInStore())
	}
}
