package estimate

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/knothe-maps/knothe/pkg/internal/history"
	"github.com/knothe-maps/knothe/pkg/internal/list"
	"github.com/knothe-maps/knothe/pkg/internal/order"
	"github.com/knothe-maps/knothe/pkg/internal/proposal"
	"github.com/knothe-maps/knothe/pkg/internal/weights"
	"github.com/knothe-maps/knothe/pkg/layer"
)

// leastForErrors is the fewest draws whose scatter says anything.
const leastForErrors = 20

// LogEvidence returns the log of the mean weight, with its standard error or NaN.
func (s *Sample) LogEvidence() (estimate, se float64) {
	variance := weights.RelativeVariance(s.LogWeights)
	for _, member := range s.Members {
		if share := float64(len(member.Points)) / float64(len(s.Points)); member.Screen != nil {
			variance += share * share * member.Screen.Variance
		}
	}
	if len(s.Points) < leastForErrors {
		variance = math.NaN()
	}
	return weights.LogMean(s.LogWeights), math.Sqrt(variance)
}

// EqualDraws resamples at least so many rows, and enough that rounding the weights adds little noise.
func (s *Sample) EqualDraws(least int, rng *rand.Rand) [][]float64 {
	// Along the first parameter, neighbours' rounding errors cancel.
	along := order.Rising(list.Map(s.Points, func(p history.Point) float64 { return p.Z[0] }))
	rows := max(least, int(math.Ceil(min(1.5*s.ESS, float64(len(along))))))
	draws := list.Map(weights.Resample(list.Pick(weights.Normalize(s.LogWeights), along), rows, rng), func(k int) []float64 {
		return slices.Clone(s.Points[along[k]].X)
	})
	list.Shuffle(draws, rng)
	return draws
}

// MapEfficiency is 1/E[result/map] over the draws that the latest map was not
// fitted to. Far tails that thousands of the map's draws would not reach have no
// part in that mean, which they would swamp, and count as lost mass instead.
func (s *Sample) MapEfficiency(h *history.History, m *layer.Mixture) float64 {
	const mapDraws = 4000
	if len(s.Points) < leastForErrors {
		return math.NaN()
	}
	first := len(s.Members) - 1
	for first > 0 && s.Members[first].KeptMap {
		first--
	}
	unseen := sampleOf(h, s.Members[first:])
	w, logEvidence := weights.Normalize(unseen.LogWeights), weights.LogMean(unseen.LogWeights)
	ratios := proposal.Of(m).LogProb(history.Normals(unseen.Points))
	for i, p := range unseen.Points {
		ratios[i] = math.Exp(h.LogResult(p) - logEvidence - ratios[i])
	}
	var chance, mass, squares float64
	for _, i := range order.Falling(ratios) {
		if weight, ratio := w[i], ratios[i]; weight > 0 {
			if chance += weight / ratio; chance > 1.0/mapDraws {
				mass, squares = mass+weight, squares+weight*ratio
			}
		}
	}
	return min(1, mass*mass*mass/max(squares, math.SmallestNonzeroFloat64))
}
