package estimate

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
)

// OfferedDraws is the fewest that an emulator offers as a result.
const OfferedDraws = 2048

// MostDraws bounds a number of draws by the memory that they take.
func MostDraws(n, dim int) int {
	const mostNumbers, least = 1 << 24, 64
	return min(n, max(least, mostNumbers/dim))
}

// SamplingError is the accuracy of so many independent draws.
func SamplingError(draws int) float64 { return 1.96 / math.Sqrt(float64(draws)) }

// Tested is the draws of some rounds from emulators, as they are. Their weights serve only to bound the emulators' error.
type Tested struct {
	Points []history.Point
	// Shift bounds how far the weights would move a mean, in standard deviations. It is infinite if the draws cannot tell.
	Shift float64
	// Scatter is the standard deviation of the log weights.
	Scatter float64
}

// mostScatter is that up to which a first-order Shift can confirm a result.
const mostScatter = 2.5

// LatestRounds returns those that count for a test: the last, and the final ones of the same stage in the later
// three fifths of the run. That is settled before any of their weights is known.
func LatestRounds(h *history.History) []*history.Round {
	last := h.LastSampled()
	return list.Filter(h.Sampled(), func(r *history.Round) bool {
		return r == last || !last.OffersMap && r.Stage == last.Stage && r.Phase == history.Final && 5*r.Points[0].Index >= 2*len(h.Points)
	})
}

// Test bounds each shift to first order, at which it is the covariance with the log weights.
func Test(h *history.History, rounds []*history.Round) Tested {
	const mostLost = 0.02
	t, lost := Tested{Shift: math.Inf(1), Scatter: math.Inf(1)}, 0
	var logWeights []float64
	for _, r := range rounds {
		all := list.Filter(r.Points, history.Point.IsDraw)
		draws := list.Filter(all, history.Point.IsPossible)
		own := h.LogWeights(r.Aim, draws)
		floats.AddConst(-stat.Mean(own, nil), own)
		t.Points, logWeights = append(t.Points, draws...), append(logWeights, own...)
		lost += list.Count(all, func(p history.Point) bool { return !p.IsPossible() && p.Failure == "" })
	}
	if len(t.Points) < leastForErrors || float64(lost) > mostLost*float64(len(t.Points)) {
		return t
	}
	t.Scatter = stat.StdDev(logWeights, nil)
	// A standard deviation may be off by half as much again.
	ofMeans := shiftOf(t.Points, logWeights, func(standard float64) float64 { return standard })
	// The higher orders add to the first, as the errors on fields with exact answers show.
	const higherOrders = 1.2
	t.Shift = higherOrders * max(ofMeans, shiftOf(t.Points, logWeights, func(standard float64) float64 { return (standard*standard - 1) / 2 })/1.5)
	return t
}

// shiftOf bounds the covariance of the centred log weights with a feature of any one standardised parameter. Each estimate
// is noisy, but their mean square less that of the noise gives the true ones' spread far more closely.
func shiftOf(points []history.Point, logWeights []float64, feature func(standard float64) float64) float64 {
	n := float64(len(points))
	values, terms := make([]float64, len(points)), make([]float64, len(points))
	// products has that of each point's features with the next one's, which shows how many parameters are independent.
	products := make([]float64, len(points)-1)
	var count, squares, noise, largest float64
	for k := range points[0].X {
		for i, p := range points {
			values[i] = p.X[k]
		}
		mean, sd := stat.MeanStdDev(values, nil)
		if !(sd > 0) || math.IsInf(sd, 1) {
			continue
		}
		for i, v := range values {
			values[i] = feature((v - mean) / sd)
		}
		shift, variance := stat.MeanVariance(floats.MulTo(terms, values, logWeights), nil)
		count, squares, noise, largest = count+1, squares+shift*shift, noise+variance/n, max(largest, math.Abs(shift)-4*math.Sqrt(variance/n))
		for i := range products {
			products[i] += terms[i] * terms[i+1]
		}
	}
	if count == 0 {
		return math.Inf(1)
	}
	// That difference is the mean of such products over all pairs, a U-statistic.
	standardError := math.Sqrt(2*floats.Dot(products, products)/(n-1)) / n / count
	return max(largest, 1.96*math.Sqrt(max(0, squares-noise)/count+2*standardError))
}

// Accuracy is that of so many draws from the emulators. The test may have missed a share 1/n of the mass, a sd or two out.
func (t Tested) Accuracy(draws int) float64 {
	return math.Hypot(t.Shift+1.5/float64(len(t.Points)), SamplingError(draws))
}

// unweightedAccuracy is that of the draws which the last rounds can confirm: many from a map that they offer, or else their own.
func unweightedAccuracy(h *history.History) float64 {
	t := Test(h, LatestRounds(h))
	switch {
	case !(t.Scatter <= mostScatter):
		return math.Inf(1)
	case h.LastSampled().OffersMap:
		return t.Accuracy(MostDraws(OfferedDraws, h.Dim))
	}
	return t.Accuracy(len(t.Points))
}
