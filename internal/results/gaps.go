package results

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/knothe-maps/knothe/internal/human"
)

// Gap is the part of the draws in which a quantity has no value.
type Gap struct {
	Share float64
	// Codes are the numbers that were taken to stand for no value, such as a dry cell's -1e30.
	Codes []float64
}

// Spares says that a value is a true one.
func (g Gap) Spares(value float64) bool {
	return Number(value).finite() && !slices.Contains(g.Codes, value)
}

// Present returns in rising order the values that are finite, and no codes for a missing one.
func Present(values []float64) (sorted []float64, gap Gap) {
	sorted = slices.DeleteFunc(slices.Clone(values), func(v float64) bool { return !Number(v).finite() })
	slices.Sort(sorted)
	for codes := codesAmong(sorted); codes != nil; codes = codesAmong(sorted) {
		gap.Codes = append(gap.Codes, codes...)
		sorted = slices.DeleteFunc(sorted, func(v float64) bool { return !gap.Spares(v) })
	}
	gap.Share = 1 - float64(len(sorted))/float64(max(len(values), 1))
	return sorted, gap
}

// codesAmong returns the round numbers that stand far apart from all the other values, which are in rising order.
func codesAmong(sorted []float64) (codes []float64) {
	// No quantity is known to be exactly a round number beyond absurd.
	const farApart, absurd = 10, 1e20
	inner := sorted
	for len(inner) > 0 && inner[0] == sorted[0] && looksLikeCode(sorted[0]) {
		inner = inner[1:]
	}
	for len(inner) > 0 && inner[len(inner)-1] == sorted[len(sorted)-1] && looksLikeCode(sorted[len(sorted)-1]) {
		inner = inner[:len(inner)-1]
	}
	if len(inner) == len(sorted) {
		return nil
	}
	for _, end := range slices.Compact([]float64{sorted[0], sorted[len(sorted)-1]}) {
		isApart := math.Abs(end) >= absurd
		if len(inner) > 0 && inner[0] < inner[len(inner)-1] {
			isApart = max(inner[0]-end, end-inner[len(inner)-1]) > farApart*(inner[len(inner)-1]-inner[0])
		}
		if isApart && looksLikeCode(end) {
			codes = append(codes, end)
		}
	}
	return codes
}

// looksLikeCode holds for -888, -999.99 and 1e30, also by way of single precision, and for netCDF's 9.96921e36.
func looksLikeCode(value float64) bool {
	if size := math.Abs(value); size < 888 || size > 1e35 {
		return size > 1e35
	}
	round, _ := strconv.ParseFloat(strconv.FormatFloat(value, 'g', 5, 64), 64)
	return math.Abs(value-round) < 1e-7*math.Abs(value)
}

// NamedGap is the gap in one forecast or derived quantity.
type NamedGap struct {
	Name string
	Gap
}

// GapWarnings name the widest gaps. A quantity for which the model never gives a number needs no warning, since it has no figures.
func GapWarnings(gaps []NamedGap) (warnings []string) {
	var absent, coded []string
	var code float64
	gaps = slices.DeleteFunc(slices.Clone(gaps), func(g NamedGap) bool { return g.Share == 0 || g.Share == 1 && g.Codes == nil })
	slices.SortStableFunc(gaps, func(a, b NamedGap) int { return cmp.Compare(b.Share, a.Share) })
	for _, g := range gaps {
		if named := fmt.Sprintf("%s (%s of the draws)", human.Line(g.Name), Percent(g.Share)); g.Codes == nil {
			absent = append(absent, named)
		} else {
			coded, code = append(coded, named), cmp.Or(code, g.Codes[0])
		}
	}
	const consequence = "The figures are those of the draws that have a value."
	if absent != nil {
		warnings = append(warnings, fmt.Sprintf("Some draws have no value for %s. %s", human.List(absent), consequence))
	}
	if coded != nil {
		warnings = append(warnings, fmt.Sprintf("The model gives a number such as %.6g for %s. It was taken for a code that means no value, as for a dry cell. %s",
			code, human.List(coded), consequence))
	}
	return warnings
}

// Percent writes a share with two digits, or with as many as keep it from reading as all.
func Percent(share float64) string {
	if share >= 0.995 && share < 1 {
		return fmt.Sprintf("%.1f%%", math.Floor(1000*share)/10)
	} else if share >= 0.1 {
		return fmt.Sprintf("%.0f%%", 100*share)
	}
	return fmt.Sprintf("%.2g%%", 100*share)
}
