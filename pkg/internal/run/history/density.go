package history

import (
	"math"
	"slices"

	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
)

// Goal is the aim that is the result.
func (h *History) Goal() Aim { return Aim{Level: h.Bridge.Goal()} }

// LogTarget is the log of an aim's unnormalised density at a point.
func (h *History) LogTarget(aim Aim, p Point) float64 {
	if aim.Ceiling != nil {
		p.LogLikelihood = min(p.LogLikelihood, *aim.Ceiling)
	}
	return p.LogPrior + h.Bridge.LogFactor(aim.Level, p.LogLikelihood)
}

// LogResult is LogTarget at the goal.
func (h *History) LogResult(p Point) float64 { return h.LogTarget(h.Goal(), p) }

// LogWeights weighs points against their LogDensity.
func (h *History) LogWeights(aim Aim, points []Point) []float64 {
	return list.Map(points, func(p Point) float64 { return weights.LogRatio(h.LogTarget(aim, p), p.LogDensity) })
}

// LogCover is the log of the expected number of evaluations per volume at each point.
func (h *History) LogCover(points []Point) []float64 {
	cover, normal := slices.Repeat([]float64{math.Inf(-1)}, len(points)), Normals(points)
	for _, past := range list.Filter(h.Rounds, func(r *Round) bool { return len(r.Proposal) > 0 }) {
		for i, v := range past.Proposal.LogProb(normal) {
			if points[i].Round == past.Index {
				v = points[i].LogDensity
			}
			cover[i] = weights.LogAdd(cover[i], v+math.Log(float64(len(past.Points))))
		}
	}
	return cover
}

// ShownLevel is a level for people to read: one of minus infinity becomes the lowest value seen.
func (h *History) ShownLevel(level float64) float64 {
	if level > target.Impossible {
		return level
	}
	return slices.Min(append(Values(list.Filter(h.Points, Point.IsPossible)), 0))
}

// Scatter is the spread of a round's log weights, from their quartiles.
func (h *History) Scatter(r *Round) float64 {
	sorted := list.Filter(h.LogWeights(r.Aim, r.Points), func(v float64) bool { return v > math.Inf(-1) })
	if slices.Sort(sorted); len(sorted) < 4 {
		return math.Inf(1)
	}
	return (sorted[len(sorted)*3/4] - sorted[len(sorted)/4]) / 1.35
}

// Depth is how far below its best log-likelihood a posterior still has some mass.
func (h *History) Depth() float64 { return float64(h.Dim) + 10 }
