package estimate

import (
	"math"
	"slices"

	"github.com/knothe-maps/knothe/pkg/internal/history"
	"github.com/knothe-maps/knothe/pkg/internal/proposal"
	"github.com/knothe-maps/knothe/pkg/internal/weights"
)

// withEarlier adds an earlier run's final draws, weighed anew, if the two samples are worth more together.
// At each point they share the result in proportion to their maps' numbers of draws there. Any shares that
// add up to 1 give an unbiased estimate, and these are near the best (Veach and Guibas, 1995).
func (s *Sample) withEarlier(h *history.History) *Sample {
	rounds := h.InPhase(history.Earlier)
	if len(rounds) == 0 {
		return s
	}
	earlier, own := rounds[len(rounds)-1], len(s.Points)
	joined := *s
	joined.Points, joined.IsJoined = slices.Concat(s.Points, earlier.Points), true
	normal, isWithin := history.Normals(joined.Points), boxAround(history.Normals(earlier.Points))
	logOwn, logEarlier := proposal.Defensive(s.Members[len(s.Members)-1].Map).LogProb(normal), proposal.Defensive(earlier.Map).LogProb(normal)
	logOwnShare, logEarlierShare := math.Log(float64(own)/float64(len(normal))), math.Log(float64(len(earlier.Points))/float64(len(normal)))
	for i, z := range normal {
		// The earlier prior may have ended where its map does not.
		logMixture := logOwnShare + logOwn[i]
		if isWithin(z) {
			logMixture = weights.LogAdd(logMixture, logEarlierShare+logEarlier[i])
		}
		logSource := logOwn[i]
		if i >= own {
			logSource = logEarlier[i]
		}
		if change := logMixture - logSource; !math.IsNaN(change) {
			joined.Points[i].LogDensity += change
		}
	}
	if joined.weigh(h); joined.ESS > s.ESS {
		return &joined
	}
	return s
}

func boxAround(points [][]float64) (isWithin func([]float64) bool) {
	low, high := slices.Clone(points[0]), slices.Clone(points[0])
	for _, z := range points {
		for k, v := range z {
			low[k], high[k] = min(low[k], v), max(high[k], v)
		}
	}
	return func(z []float64) bool {
		for k, v := range z {
			if v < low[k] || v > high[k] {
				return false
			}
		}
		return true
	}
}
