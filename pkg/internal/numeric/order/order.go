// Package order lists indices by rank. Equal values keep their order, so that a
// seed decides a run whatever the sorting algorithm.
package order

import (
	"cmp"
	"slices"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
)

// Natural returns 0, 1, …, n-1.
func Natural(n int) []int {
	indices := make([]int, n)
	for i := range indices {
		indices[i] = i
	}
	return indices
}

// Rising returns the indices of the values from the least to the greatest.
func Rising(values []float64) []int {
	indices := Natural(len(values))
	slices.SortStableFunc(indices, func(a, b int) int { return cmp.Compare(values[a], values[b]) })
	return indices
}

// Falling returns the indices of the values from the greatest to the least.
func Falling(values []float64) []int {
	indices := Natural(len(values))
	slices.SortStableFunc(indices, func(a, b int) int { return cmp.Compare(values[b], values[a]) })
	return indices
}

// FallingBy returns a copy of the items, from the greatest key to the least.
func FallingBy[T any](items []T, key func(T) float64) []T {
	return list.Pick(items, Falling(list.Map(items, key)))
}
