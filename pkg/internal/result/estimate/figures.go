package estimate

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/layer"
)

// leastForErrors is the fewest draws whose scatter says anything.
const leastForErrors = 20

// LogEvidence returns the log of the mean weight, with its standard error or NaN.
func (s *Sample) LogEvidence() (estimate, se float64) {
	if s.IsEmulated() {
		return s.logEvidence, s.logEvidenceSE
	}
	// Points that only ride along in a final round are no part of the sample's scatter.
	variance := max(0, 1/s.ESS-1/float64(list.Count(s.Points, history.Point.IsDraw)))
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

// Accuracy is how far off the worst parameter's mean may be, in its standard deviations, 19 times in 20.
func (s *Sample) Accuracy() float64 {
	w, dim := weights.Normalize(s.LogWeights), len(s.Points[0].X)
	means, variances, errors := make([]float64, dim), make([]float64, dim), make([]float64, dim)
	for i, p := range s.Points {
		if w[i] > 0 {
			floats.AddScaled(means, w[i], p.X)
		}
	}
	for i, p := range s.Points {
		for k := 0; k < dim && w[i] > 0; k++ {
			square := w[i] * (p.X[k] - means[k]) * (p.X[k] - means[k])
			variances[k], errors[k] = variances[k]+square, errors[k]+w[i]*square
		}
	}
	// A heavy draw pulls the mean toward itself, and so hides its own error.
	worst := 0.5 / s.ESS
	for k, variance := range variances {
		if variance > 0 {
			worst = max(worst, errors[k]/variance)
		}
	}
	return distuv.StudentsT{Sigma: 1, Nu: max(s.ESS-1, 1)}.Quantile(0.975) * math.Sqrt(worst)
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
	if s.IsEmulated() {
		// The mean of map/result over the result is the reciprocal of the evidence.
		terms := list.Map(order.Natural(len(w)), func(i int) float64 {
			return math.Log(w[i]) + weights.LogRatio(ratios[i], h.LogResult(unseen.Points[i]))
		})
		logEvidence = -floats.LogSumExp(terms)
	}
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

// Flattened returns the sample with its weights to the highest power at which they are worth so many draws, and that power.
func (s *Sample) Flattened(ess float64) (*Sample, float64) {
	flat := *s
	raised := func(power float64) []float64 {
		return floats.ScaleTo(make([]float64, len(s.LogWeights)), power, s.LogWeights)
	}
	power := weights.LargestStep(0, func(power float64) bool { return weights.ESS(raised(power)) >= ess })
	flat.LogWeights = raised(power)
	flat.ESS = weights.ESS(flat.LogWeights)
	return &flat, power
}

// RHat is the latest of the chains behind the draws, or NaN.
func (s *Sample) RHat() float64 {
	for _, r := range slices.Backward(s.Members) {
		if r.Screen != nil && r.Screen.RHat > 0 {
			return r.Screen.RHat
		}
	}
	return math.NaN()
}
