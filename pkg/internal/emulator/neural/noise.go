package neural

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
)

// likelihood is Σ c(h) + Σⱼ ρⱼ(h)·tⱼ(codeⱼ), where h are the parameters of the noise and each tⱼ has its top at 0.
type likelihood struct {
	Terms tables  `json:"terms"`
	Noise []noise `json:"noise,omitempty"`
}

const mostNoise = 32

// noise is a parameter that the observation model uses itself. It adds Powers·g(h) to the log ρⱼ.
type noise struct {
	curves
	Powers []float32 `json:"powers"`
}

// curves are two functions of one coordinate, which are 0 at its Centre.
type curves struct {
	Coordinate int     `json:"coordinate"`
	Centre     float32 `json:"centre"`
	Tables     tables  `json:"tables"`
}

// curveUnit is the coordinate's change for each unit of its tables.
const curveUnit = 0.05

func newCurves(coordinate int, centre float64, of func(h float64) [2]float64) curves {
	const farthest = 7
	c, slopes := curves{coordinate, float32(centre), newTables(2)}, kernel.New(2, knotCount)
	for m, knot := range knots {
		h := max(-farthest, min(farthest, centre+curveUnit*float64(knot)))
		below, above := of(h-0.1*curveUnit), of(h+0.1*curveUnit)
		for k := range 2 {
			if slope := (above[k] - below[k]) / 0.2; math.Abs(slope) < 1e20 {
				slopes.Set(k, m, slope)
			}
		}
	}
	c.Tables.set(0, slopes.Row(0))
	c.Tables.set(1, slopes.Row(1))
	return c
}

func (c curves) at(k int, place []float32) (value, slope float32) {
	value, slope, _ = c.Tables.at(k, (place[c.Coordinate]-c.Centre)/curveUnit)
	return value, slope / curveUnit
}

// newLikelihood tabulates the observation model.
func (s *Space) newLikelihood(o observer) likelihood {
	l, top := likelihood{Terms: o.tabulate()}, kernel.New(1, o.Len())
	for j := range o.Len() {
		top.Data[j] = l.Terms.lowerToTop(j)
	}
	atTop := o.at(top)[0]
	for k, index := range s.basis.Plain {
		if len(l.Noise) < mostNoise && o.with(index, o.best.Z[index]+curveUnit).at(top)[0] != atTop {
			l.Noise = append(l.Noise, newNoise(o, top, k, index))
		}
	}
	return l
}

func newNoise(o observer, top kernel.Matrix, coordinate, index int) noise {
	centre := o.best.Z[index]
	// probe returns the log-likelihood at the top, and the log of its fall along some codes.
	probe := func(h float64, codes ...int) (atTop float64, logFalls []float64) {
		probes := kernel.FromRows(slices.Repeat(top.AllRows(), 1+len(codes)))
		for i, j := range codes {
			probes.Row(1 + i)[j]++
		}
		values := o.with(index, h).at(probes)
		return values[0], list.Map(values[1:], func(v float64) float64 { return math.Log(max(values[0]-v, 1e-9)) })
	}
	_, before := probe(centre, order.Natural(o.Len())...)
	_, change := probe(centre+curveUnit, order.Natural(o.Len())...)
	floats.Sub(change, before)
	most := floats.MaxIdx(list.Map(change, math.Abs))
	return noise{
		Powers: list.Map(change, func(v float64) float32 { return float32(v / (change[most] + 1e-300)) }),
		curves: newCurves(coordinate, centre, func(h float64) [2]float64 {
			atTop, logFalls := probe(h, most)
			return [2]float64{atTop, logFalls[0]}
		}),
	}
}

// at returns the log-likelihood, replaces the codes by its gradient in them, and sets their
// curvatures. It adds the gradient by the noise's parameters to byPlace.
func (l likelihood) at(place, codes, curvatures, byPlace []float32) (sum float64) {
	var logScales, scaleSlopes [mostNoise]float32
	for k, n := range l.Noise {
		value, slope := n.at(0, place)
		sum, byPlace[n.Coordinate] = sum+float64(value), byPlace[n.Coordinate]+slope
		logScales[k], scaleSlopes[k] = n.at(1, place)
	}
	scale, lastLog := float32(1), float32(0)
	for j, code := range codes {
		value, slope, curvature := l.Terms.at(j, code)
		var logScale float32
		for k := range l.Noise {
			logScale += l.Noise[k].Powers[j] * logScales[k]
		}
		if logScale != lastLog {
			scale, lastLog = float32(math.Exp(float64(logScale))), logScale
		}
		for k := range l.Noise {
			byPlace[l.Noise[k].Coordinate] += scale * value * l.Noise[k].Powers[j] * scaleSlopes[k]
		}
		sum, codes[j], curvatures[j] = sum+float64(scale*value), scale*slope, scale*curvature
	}
	return sum
}
