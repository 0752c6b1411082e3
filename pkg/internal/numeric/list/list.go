// Package list has the few operations on slices that the standard library lacks.
package list

import (
	"math/rand/v2"
	"slices"
)

// Map returns the conversion of each value.
func Map[From, To any](values []From, convert func(From) To) []To {
	converted := make([]To, len(values))
	for i, v := range values {
		converted[i] = convert(v)
	}
	return converted
}

// Filter returns a copy with the values that satisfy a condition.
func Filter[T any](values []T, keep func(T) bool) []T {
	return slices.DeleteFunc(slices.Clone(values), func(v T) bool { return !keep(v) })
}

// Count returns the number of values that satisfy a condition.
func Count[T any](values []T, condition func(T) bool) int {
	n := 0
	for _, v := range values {
		if condition(v) {
			n++
		}
	}
	return n
}

// Pick returns the values at the indices.
func Pick[T any](values []T, indices []int) []T {
	return Map(indices, func(i int) T { return values[i] })
}

// First returns the first n values, or all if there are fewer.
func First[T any](values []T, n int) []T { return values[:min(n, len(values))] }

// Last returns the last n values, or all if there are fewer.
func Last[T any](values []T, n int) []T { return values[max(0, len(values)-n):] }

// Thin returns at most n of the values, evenly spaced.
func Thin[T any](values []T, n int) []T {
	if len(values) <= n {
		return values
	}
	kept := make([]T, n)
	for i := range kept {
		kept[i] = values[i*len(values)/n]
	}
	return kept
}

// Shuffle puts the values in random order.
func Shuffle[T any](values []T, rng *rand.Rand) {
	rng.Shuffle(len(values), func(i, j int) { values[i], values[j] = values[j], values[i] })
}
