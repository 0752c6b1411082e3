package estimate

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/layer"
)

// withEarlier adds an earlier run's final draws, weighed anew, if the two samples are worth more together.
// At each point they share the result in proportion to their maps' numbers of draws there. Any shares that
// add up to 1 give an unbiased estimate, and these are near the best (Veach and Guibas, 1995).
func (s *Sample) withEarlier(h *history.History, wanted int) *Sample {
	rounds := h.InPhase(history.Earlier)
	if len(rounds) == 0 {
		return s
	}
	earlier, own := rounds[len(rounds)-1], len(s.Points)
	joined := *s
	joined.Points, joined.IsJoined = slices.Concat(s.Points, earlier.Points), true
	normal, isWithin := history.Normals(joined.Points), boxAround(history.Normals(earlier.Points))
	logOwn, logEarlier := proposal.Defensive(s.Members[len(s.Members)-1].Map).LogProb(normal), proposal.Defensive(earlier.Map).LogProb(normal)
	if last := s.Members[len(s.Members)-1]; last.Screen != nil && last.Emulation == nil {
		// Screened draws follow the shortfall too, and the mean of its reciprocal over them is the constant that this takes.
		logShortfall := LogShortfall(h, last.Map, wanted, normal)
		floats.Add(logOwn, logShortfall)
		floats.AddConst(weights.LogMean(floats.ScaleTo(make([]float64, own), -1, logShortfall[:own])), logOwn)
	}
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

// LogShortfall is the log of the share of a map's density that earlier draws leave to new ones, in a run that
// is after an ESS. It is 0 if there are none, and never so low that the new draws could not stand alone.
func LogShortfall(h *history.History, m *layer.Mixture, wanted int, normal [][]float64) []float64 {
	const leastShare = 0.1
	logShortfall, rounds := make([]float64, len(normal)), h.InPhase(history.Earlier)
	if len(rounds) == 0 {
		return logShortfall
	}
	earlier := rounds[len(rounds)-1]
	logOwn, isWithin := proposal.Defensive(m).LogProb(normal), boxAround(history.Normals(earlier.Points))
	for i, logEarlier := range proposal.Defensive(earlier.Map).LogProb(normal) {
		if filled := math.Exp(logEarlier-logOwn[i]) * float64(len(earlier.Points)) / float64(wanted); filled > 0 && isWithin(normal[i]) {
			logShortfall[i] = math.Log(max(leastShare, 1-filled))
		}
	}
	return logShortfall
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
