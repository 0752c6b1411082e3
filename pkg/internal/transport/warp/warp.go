// Package warp transforms one column of a table toward normality.
package warp

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"
)

// Warp is the increasing function
//
//	x ↦ ((asinh((x-Low)/Width) + asinh((x-High)/Width))/2 - Shift) / Scale.
//
// With Low = High it is linear, a logarithm or a cure for heavy tails, by where
// the data lie. With the data between Low and High it is a logit with soft
// edges. It always ends in logarithms, so no finite x is taken very far.
type Warp struct {
	Low   float64 `json:"low"`
	High  float64 `json:"high"`
	Width float64 `json:"width"`
	Shift float64 `json:"shift"`
	Scale float64 `json:"scale"`
	// Beyond Least and Most, if they differ, the warp goes on as
	// fenceSteepness·asinh(excess/(Most-Least)).
	Least float64 `json:"least,omitempty"`
	Most  float64 `json:"most,omitempty"`
}

const fenceSteepness = 6

// fenced returns the warp with short tails beyond the sorted values. Without
// them the inverse of a logarithm takes a stray draw to an absurd size.
func (w Warp) fenced(sorted []float64) Warp {
	least, most := sorted[0], sorted[len(sorted)-1]
	margin := (most - least) / 4
	w.Least, w.Most = least-margin, most+margin
	return w
}

// fence returns the nearest value that is not beyond Least or Most.
func (w Warp) fence(x float64) float64 {
	if w.Least == w.Most {
		return x
	}
	return min(max(x, w.Least), w.Most)
}

// Valid reports whether the warp is finite and increasing.
func (w Warp) Valid() bool {
	size := math.Abs(w.High-w.Low)/w.Width + w.Width + math.Abs(w.Shift) + w.Scale + 1/w.Scale + w.Most - w.Least
	return w.Width > 0 && w.Scale > 0 && w.Least <= w.Most && size < math.Inf(1)
}

// ToNormal applies the warp.
func (w Warp) ToNormal(x float64) float64 {
	inside := w.fence(x)
	y := ((asinh(inside, w.Low, w.Width)+asinh(inside, w.High, w.Width))/2 - w.Shift) / w.Scale
	if inside != x {
		y += fenceSteepness * asinh(x, inside, w.Most-w.Least)
	}
	return y
}

func asinh(x, anchor, width float64) float64 {
	if ratio := (x - anchor) / width; !math.IsInf(ratio, 0) {
		return math.Asinh(ratio)
	}
	half := x/2 - anchor/2
	return math.Copysign(math.Log(math.Abs(half))-math.Log(width/4), half)
}

// LogSlope returns the log of the warp's derivative.
func (w Warp) LogSlope(x float64) float64 {
	// Quarters cannot overflow.
	if inside := w.fence(x); inside != x {
		return math.Log(fenceSteepness/4.0) - math.Log(math.Hypot(x/4-inside/4, (w.Most-w.Least)/4))
	}
	a, b := math.Hypot(x/4-w.Low/4, w.Width/4), math.Hypot(x/4-w.High/4, w.Width/4)
	return math.Log((1+min(a, b)/max(a, b))/(8*w.Scale)) - math.Log(min(a, b))
}

// FromNormal is the inverse of ToNormal.
func (w Warp) FromNormal(y float64) float64 {
	v, half := w.Shift+w.Scale*y, (w.High-w.Low)/2
	x := w.Low + half + math.Tanh(v)*math.Hypot(w.Width*math.Cosh(v), half)
	if inside := w.fence(x); inside != x {
		return inside + (w.Most-w.Least)*math.Sinh((y-w.ToNormal(inside))/fenceSteepness)
	}
	return x
}

// Linear returns the warp that standardises the values, and bends only
// thousands of standard deviations away. Constant values get a deviation of 1.
func Linear(values []float64) Warp {
	const straightFor = 1e5
	mean, deviation := stat.PopMeanStdDev(values, nil)
	if slices.Min(values) == slices.Max(values) {
		mean, deviation = values[0], 1
	}
	return Warp{Low: mean, High: mean, Width: straightFor * deviation, Scale: 1 / straightFor}
}

// Fit returns the warp, of a few hundred shapes, under which the values are most
// likely as normal draws. It has no feature narrower than resolution, and is
// linear unless the evidence against that is clear.
func Fit(values []float64, resolution float64) Warp {
	const mostQuantiles = 400
	sorted := slices.Sorted(slices.Values(values))
	quantiles := make([]float64, min(len(sorted), mostQuantiles))
	for i := range quantiles {
		quantiles[i] = sorted[(2*i+1)*len(sorted)/(2*len(quantiles))]
	}
	best := Linear(values)
	at := func(p float64) float64 { return sorted[int(p*float64(len(sorted)-1))] }
	spread := at(0.9) - at(0.1)
	if spread == 0 {
		return best
	}
	n := float64(len(values))
	_, bestScore := best.standardised(quantiles)
	bestScore += 0.01 + math.Log(n)/n
	for _, anchors := range anchorPairs(at, spread) {
		for width := 2 * spread; width >= max(resolution, 1e-4*spread); width /= 2 {
			if w, score := (Warp{Low: anchors[0], High: anchors[1], Width: width}).standardised(quantiles); score > bestScore {
				best, bestScore = w.fenced(sorted), score
			}
		}
	}
	return best
}

// anchorPairs lists the values of Low and High to try, given the data's quantile function.
func anchorPairs(at func(float64) float64, spread float64) [][2]float64 {
	least, most := at(0), at(1)
	pairs := [][2]float64{{least, most}}
	singles := []float64{0, least, at(0.1), at(0.3), at(0.5), at(0.7), at(0.9), most}
	for _, margin := range []float64{0.03, 0.15, 0.6} {
		singles = append(singles, least-margin*spread, most+margin*spread)
		pairs = append(pairs, [2]float64{least - margin*spread, most + margin*spread})
	}
	for _, anchor := range singles {
		if math.Abs(anchor-at(0.5)) < 100*spread {
			pairs = append(pairs, [2]float64{anchor, anchor})
		}
	}
	return pairs
}

// standardised sets Shift and Scale for the values, and returns their mean
// log-likelihood up to a constant.
func (w Warp) standardised(values []float64) (Warp, float64) {
	w.Shift, w.Scale = 0, 1
	warped := make([]float64, len(values))
	var score float64
	for i, x := range values {
		warped[i] = w.ToNormal(x)
		score += w.LogSlope(x) / float64(len(values))
	}
	w.Shift, w.Scale = stat.PopMeanStdDev(warped, nil)
	return w, score - math.Log(w.Scale)
}
