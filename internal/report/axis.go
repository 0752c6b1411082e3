package report

import (
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
)

// An axis is one side of a panel.
type axis struct {
	label string
	span  span
	// logarithmic is set if the values are logarithms to base 10.
	logarithmic bool
	// whole is set if ticks belong at whole numbers only.
	whole bool
	// origin is zero unless the values count the days since a date.
	origin time.Time
	// marked, if set, are the only ticks beyond within, which is empty for an axis of names.
	marked []plot.Tick
	within span
	// inset is the share of each end that has no ticks, to stay clear of a neighbour's.
	inset float64
	// A mute axis has ticks without numbers, and a bare one has no ticks.
	mute, bare bool
}

// configure sets up one of a plot's axes, which is length long. A tick's
// number takes up perRune for each of its runes, and a gap.
func (a axis) configure(dst *plot.Axis, length, perRune, gap vg.Length) {
	var ticks []plot.Tick
	var offset float64
	for most := max(7, int(length/50)); most >= 2; most-- {
		ticks, offset = a.ticks(most)
		longest := 0
		for _, tick := range ticks {
			longest = max(longest, len([]rune(tick.Label)))
		}
		if len(ticks) <= 2 || vg.Length((ticks[1].Value-ticks[0].Value)/a.span.length())*length >= perRune*vg.Length(longest)+gap {
			break
		}
	}
	ticks = append(ticks, a.marked...)
	label := printable(a.label, int(length/5.5))
	if offset > 0 {
		label += " − " + numeral(offset, 15)
	} else if offset < 0 {
		label += " + " + numeral(-offset, 15)
	}
	if a.mute {
		label = ""
		for i := range ticks {
			ticks[i].Label = ""
		}
	}
	if a.bare {
		ticks = nil
	}
	dst.Min, dst.Max, dst.Padding, dst.Tick.Marker = a.span.lo, a.span.hi, 0, plot.ConstantTicks(ticks)
	dst.Label.Text, dst.Label.Padding, dst.Label.TextStyle.Font, dst.Label.TextStyle.Color = label, 4, sans(11), ink
	dst.Tick.Label.Font, dst.Tick.Label.Color, dst.Tick.Length = sans(9), ink, 3
	dst.Color, dst.Tick.Color = grey, grey
}

// ticks returns at most the given number of round values, unless that would be
// fewer than two. If they would need many digits, they count from offset.
func (a axis) ticks(most int) (ticks []plot.Tick, offset float64) {
	if a.marked != nil {
		a.span = a.within
	}
	if !(a.span.lo < a.span.hi) {
		return nil, 0
	} else if !a.origin.IsZero() {
		return dateTicks(a.origin, a.span, most), 0
	}
	values := roundValues(span{a.span.lo + a.inset*a.span.length(), a.span.hi - a.inset*a.span.length()}, most)
	if a.logarithmic || a.whole {
		whole := slices.DeleteFunc(slices.Clone(values), func(v float64) bool { return v != math.Round(v) })
		if a.whole || len(whole) >= 2 {
			values = whole
		}
	}
	if !a.logarithmic && len(values) > 1 && math.Abs(values[0]) > 1e5*(values[1]-values[0]) {
		offset = values[len(values)/2]
	}
	for _, v := range values {
		label := numeral(v, 8)
		if a.logarithmic {
			label = numeral(math.Pow(10, v), 3)
		} else if offset != 0 {
			label = numeral(v-offset, 2)
		}
		ticks = append(ticks, plot.Tick{Value: v, Label: label})
	}
	return ticks, offset
}

// roundValues returns the multiples in s of 1, 2 or 5 times a power of ten.
func roundValues(s span, most int) []float64 {
	var values []float64
	unit := math.Pow(10, math.Floor(math.Log10(s.length()))-1)
	for _, multiple := range []float64{1, 2, 5, 10, 20, 50} {
		step := multiple * unit
		first := math.Ceil(s.lo / step)
		n := int(math.Floor(s.hi/step)-first) + 1
		if n < 2 || values != nil && len(values) <= most {
			break
		}
		values = mapped(counting(0, n), func(i float64) float64 { return (first + i) * step })
	}
	if len(values) > most {
		return mapped(counting(0, (len(values)+1)/2), func(i float64) float64 { return values[2*int(i)] })
	}
	return values
}

var typeset = strings.NewReplacer("e+0", "e", "e+", "e", "e-0", "e−", "-", "−")

// numeral writes v with no more digits than it needs, up to the given number.
func numeral(v float64, digits int) string {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(v, 'g', digits, 64), 64)
	switch size := math.Abs(rounded); {
	case size == 0:
		return "0"
	case size >= 1e-4 && size < 1e6:
		return typeset.Replace(strconv.FormatFloat(rounded, 'f', -1, 64))
	}
	return typeset.Replace(strconv.FormatFloat(rounded, 'e', -1, 64))
}

// printable fits users' text on one line of a figure, without the characters
// that XML forbids.
func printable(text string, most int) string {
	runes := mapped([]rune(text), func(r rune) rune {
		if unicode.IsGraphic(r) {
			return r
		}
		return ' '
	})
	if len(runes) > most {
		// Names often differ only at the end, as x[1] and x[2] do.
		runes = slices.Concat(runes[:most-most/3-1], []rune("…"), runes[len(runes)-most/3:])
	}
	return string(runes)
}
