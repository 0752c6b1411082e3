// Package rounding finds the scale below which a column's values say nothing.
package rounding

import (
	"cmp"
	"slices"
)

const (
	// The values that hold this share of the rows set the step. The rest may
	// be written with more digits, as averages and conversions often are.
	commonShare = 0.8
	// A value that holds atomShare of the rows is spread over atomWidth of the
	// column's central range, even if all other values are exact.
	atomShare = 0.05
	atomWidth = 0.01
)

// Step returns the usual distance between a column's common values. It needs no
// decimal grid, so it survives a change of units. It is 0 if values hardly repeat.
func Step(values []float64) float64 {
	type level struct {
		value float64
		count int
	}
	sorted := slices.Sorted(slices.Values(values))
	var levels []level
	for i, v := range sorted {
		if i == 0 || v != sorted[i-1] {
			levels = append(levels, level{value: v})
		}
		levels[len(levels)-1].count++
	}
	n := float64(len(values))
	if len(levels) < 2 || float64(len(levels)) > (1-atomShare)*n+1 {
		return 0
	}
	slices.SortStableFunc(levels, func(a, b level) int { return cmp.Compare(b.count, a.count) })
	common := []float64{levels[0].value}
	for k, covered := 1, 0; float64(covered) < commonShare*(n-float64(levels[0].count)); k++ {
		common, covered = append(common, levels[k].value), covered+levels[k].count
	}
	slices.Sort(common)
	gaps := make([]float64, len(common)-1)
	for k := range gaps {
		gaps[k] = common[k+1] - common[k]
	}
	slices.Sort(gaps)
	step := gaps[(len(gaps)-1)/2]
	if float64(levels[0].count) >= atomShare*n {
		step = max(step, atomWidth*(common[len(common)*9/10]-common[len(common)/10]))
	}
	return step
}
