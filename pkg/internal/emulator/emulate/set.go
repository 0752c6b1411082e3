package emulate

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
)

// Set is what an emulator is trained on.
type Set struct {
	*history.History
	// Points has the best first, and the rest in random order.
	Points []history.Point
	// Threshold is the log-likelihood from which a point is in focus: its error matters most.
	Threshold float64
	// IsSettled says that the region is that of the last training.
	IsSettled bool
	// IsScarce says that points are so few that much work on the emulator pays.
	IsScarce bool
}

const manyParameters = 20

// mostPoints bounds the cost of an interpolant, which is cubic in them.
func mostPoints(dim int) int { return min(500+70*dim, 2600) }

// Near returns the usable points that are recent, or near the mass at a temperature. isScarce is the Set's.
func Near(h *history.History, usable []history.Point, beta float64, isScarce bool, rng *rand.Rand) Set {
	// This is how far below the best a tempered log-likelihood may lie to be worth learning.
	depth := 3*math.Sqrt(float64(h.Dim)) + 15
	best, recent, most := h.Best(), list.Last(h.Sampled(), 2)[0], mostPoints(h.Dim)
	// Far points still teach the directions that the data do not inform, and keep false peaks from coming back.
	if (h.Dim > manyParameters || isScarce) && len(usable) < most {
		depth *= 30
	}
	points := list.Last(list.Filter(usable, func(p history.Point) bool {
		return p.Round >= recent.Index || beta*(best.LogLikelihood-p.LogLikelihood) < depth
	}), 4*most)
	list.Shuffle(points, rng)
	if len(points) > most {
		// First come those that were drawn far too seldom for their density, which is where an emulator erred.
		kept := order.Falling(h.LogWeights(history.Aim{Level: beta}, points))
		slices.Sort(kept[most/4:])
		slices.Sort(kept[:most])
		points = list.Pick(points, kept[:most])
	}
	// The next rounds will be where the better of the latest points are.
	outOfFocus := 0.5
	switch h.Base().Phase {
	case history.Explore:
		outOfFocus = 0.75
	case history.Final:
		outOfFocus = 0.1
	}
	reference := h.LastSampled()
	if foothold := h.Foothold(); foothold != h.Base() {
		reference = foothold
	}
	set := newSet(h, points, reference.Points, outOfFocus)
	set.IsSettled, set.IsScarce = h.Base().Phase == history.Final && !isScarce, isScarce
	return set
}

// Everywhere returns usable points from all of a run, with the prior's draws first in line.
func Everywhere(h *history.History, usable []history.Point, rng *rand.Rand) Set {
	most := mostPoints(h.Dim)
	onTheWay := list.Filter(usable, func(p history.Point) bool { return h.Rounds[p.Round].Phase != history.Final })
	final := list.Filter(usable, func(p history.Point) bool { return h.Rounds[p.Round].Phase == history.Final })
	points := slices.Concat(list.Thin(onTheWay, 2*most), list.Thin(final, most/4))
	list.Shuffle(points, rng)
	return newSet(h, points, h.PriorDraws(), 0.5)
}

// newSet puts the points in focus that beat a share of the reference points.
func newSet(h *history.History, points, reference []history.Point, outOfFocus float64) Set {
	values := history.Values(reference)
	slices.Sort(values)
	set := Set{History: h, Points: points, Threshold: values[int(outOfFocus*float64(len(values)))]}
	if len(points) > 0 {
		best := floats.MaxIdx(history.Values(points))
		points[0], points[best] = points[best], points[0]
		set.Threshold = min(set.Threshold, points[0].LogLikelihood)
	}
	return set
}

// Focus returns inside for each point in focus, and outside for the others.
func (s Set) Focus(inside, outside float64) []float64 {
	return list.Map(s.Points, func(p history.Point) float64 {
		if p.LogLikelihood >= s.Threshold {
			return inside
		}
		return outside
	})
}

// Error is an Emulator's, given its log-likelihood at each point from a training without that point.
func (s Set) Error(heldOut []float64) float64 {
	errors, focus := make([]float64, len(heldOut)), s.Focus(1, 0)
	for i, p := range s.Points {
		if miss := math.Abs(heldOut[i] - p.LogLikelihood); !math.IsNaN(miss) {
			errors[i] = miss
		}
	}
	// For normal errors both terms are their standard deviation.
	return (weights.Quantile(0.68, errors, focus) + weights.Quantile(0.9, errors, focus)/1.64) / 2
}
