package report

import (
	"math"
	"slices"

	"github.com/knothe-maps/knothe/internal/results"
)

// A sample is the draws of one quantity.
type sample struct {
	// values keeps the rows' order, so that two samples can be paired.
	values []float64
	// sorted leaves out what cannot be drawn.
	sorted []float64
}

func newSample(values []float64) sample {
	sorted := slices.DeleteFunc(slices.Clone(values), func(v float64) bool { return !finite(v) })
	slices.Sort(sorted)
	return sample{values: values, sorted: sorted}
}

// withoutCodes leaves out a number that stands for no value, such as a dry cell's.
func (s sample) withoutCodes() sample {
	s.sorted, _ = results.Present(s.sorted)
	return s
}

// finite also turns away numbers whose sums and differences would overflow.
func finite(v float64) bool { return math.Abs(v) < 1e300 }

func (s sample) empty() bool { return len(s.sorted) == 0 }

// quantile interpolates between neighbours, and is NaN for an empty sample.
func (s sample) quantile(p float64) float64 {
	if s.empty() {
		return math.NaN()
	}
	at, fraction := math.Modf(p * float64(len(s.sorted)-1))
	below, above := s.sorted[int(at)], s.sorted[min(int(at)+1, len(s.sorted)-1)]
	return below + fraction*(above-below)
}

func (s sample) width() float64 { return s.quantile(0.95) - s.quantile(0.05) }

// bulk spans the sample without the far tails that would squeeze all the rest.
// It keeps a distant mode that holds over 1%.
func (s sample) bulk() span {
	reach := s.width() / 2
	if reach == 0 {
		reach = math.Inf(1)
	}
	lo, _ := slices.BinarySearch(s.sorted, s.quantile(0.01)-reach)
	hi, _ := slices.BinarySearch(s.sorted, math.Nextafter(s.quantile(0.99)+reach, math.Inf(1)))
	return spanOf(s.sorted[lo:hi])
}

// extent is the bulk, with room for a density to fade at each end where the
// sample thins out. Where it is as dense at the end as just inside, it has a bound.
func (s sample) extent() span {
	extent := s.bulk()
	// A few draws cannot show a bound, but they keep their sign.
	if room := 2 * s.roughBandwidth(); room > 0 {
		wider := span{extent.lo - room, extent.hi + room}
		if extent.lo >= 0 {
			wider.lo = max(wider.lo, 0)
		}
		return wider
	}
	room := 0.08 * extent.length()
	if s.quantile(0.02)-s.quantile(0) > 2*(s.quantile(0.04)-s.quantile(0.02)) {
		extent.lo -= room
	}
	if s.quantile(1)-s.quantile(0.98) > 2*(s.quantile(0.98)-s.quantile(0.96)) {
		extent.hi += room
	}
	return extent
}

// spansDecades reports whether the sample reads better by its logarithms.
func (s sample) spansDecades() bool {
	return !s.empty() && s.sorted[0] > 0 && s.quantile(0.95) > 5*s.quantile(0.5) && s.quantile(0.95) > 100*s.quantile(0.05)
}

func (s sample) log10() sample { return newSample(mapped(s.values, math.Log10)) }

// A span is an interval. It is empty if lo > hi.
type span struct{ lo, hi float64 }

func spanOf(lists ...[]float64) span {
	s := span{math.Inf(1), math.Inf(-1)}
	for _, values := range lists {
		for _, v := range values {
			if finite(v) {
				s = s.join(span{v, v})
			}
		}
	}
	return s
}

func (s span) join(other span) span { return span{min(s.lo, other.lo), max(s.hi, other.hi)} }

func (s span) length() float64 { return s.hi - s.lo }

// padded adds a share of the length at each end. The result always has a length
// that rounding cannot swallow.
func (s span) padded(share float64) span {
	if s.lo > s.hi {
		return span{0, 1}
	}
	margin := share * s.length()
	if size := max(math.Abs(s.lo), math.Abs(s.hi)); s.length() <= 1e-13*size || s.length() < 1e-290 {
		if margin = size / 10; margin < 1e-290 {
			margin = 1
		}
	}
	return span{s.lo - margin, s.hi + margin}
}

// column is NaN where a row is too short.
func column(rows [][]float64, index int) []float64 {
	return mapped(rows, func(row []float64) float64 { return valueAt(row, index) })
}

func valueAt(values []float64, index int) float64 {
	if index >= len(values) {
		return math.NaN()
	}
	return values[index]
}

func mapped[From, To any](items []From, f func(From) To) []To {
	out := make([]To, len(items))
	for i, item := range items {
		out[i] = f(item)
	}
	return out
}

// thin returns at most the given number of items, evenly spaced, both ends included.
func thin[T any](items []T, most int) []T {
	if len(items) <= most {
		return items
	}
	kept := make([]T, most)
	for i := range kept {
		kept[i] = items[i*(len(items)-1)/(most-1)]
	}
	return kept
}

// counting returns first, first+1 and so on.
func counting(first, n int) []float64 {
	numbers := make([]float64, n)
	for i := range numbers {
		numbers[i] = float64(first + i)
	}
	return numbers
}
