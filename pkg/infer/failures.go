package infer

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/flow"
	"github.com/knothe-maps/knothe/pkg/internal/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/order"
	"github.com/knothe-maps/knothe/pkg/internal/weights"
)

func (h *history) failedPoints() []point {
	return slices.DeleteFunc(slices.Clone(h.points), func(p point) bool { return p.Failure == "" })
}

// hiddenByFailures estimates the share of the result that lies where the model
// fails, from the likelihood around those points. It returns the weightiest too.
func (r *run) hiddenByFailures(f *finalDraws) (share float64, examples []point) {
	const mostFailures, mostNeighbours, mostExamples = 2000, 20000, 3
	if r.failed == 0 {
		return 0, nil
	}
	failed := thinned(r.failedPoints(), mostFailures)
	s := newSurroundings(thinned(r.points, mostNeighbours), f)
	logCover := r.logCover(failed)
	logEvidence := weights.LogMean(f.logWeights)
	masses := make([]float64, len(failed))
	kernel.InChunks(len(failed), 32, func(from, to int) {
		for i := from; i < to; i++ {
			nearest, decay, isolated := s.around(failed[i])
			if nearest == nil {
				continue
			}
			logTarget := min(r.logTarget(r.bridge.goal(), *nearest)-decay, failed[i].logPrior+r.bridge.logFactor(r.bridge.goal(), nearest.LogLikelihood))
			if !isolated {
				masses[i] = math.Exp(logTarget - logEvidence - logCover[i])
			} else if r.rounds[failed[i].round].from >= f.members[0].from {
				// A stray crash costs about one final draw. In many dimensions a neighbour's
				// density is too rough a guess to say more than that it was negligible.
				masses[i] = min(1, math.Exp(logTarget+3-logEvidence-failed[i].logDensity)) / float64(len(f.points))
			}
		}
	})
	hidden := min(floats.Sum(masses)*float64(r.failed)/float64(len(failed)), 1e6)
	return hidden / (1 + hidden), each(order.Falling(masses)[:min(len(masses), mostExamples)], func(i int) point { return failed[i] })
}

// thinned returns at most n of the points, evenly spaced.
func thinned(points []point, n int) []point {
	if len(points) <= n {
		return points
	}
	kept := make([]point, n)
	for i := range kept {
		kept[i] = points[i*len(points)/n]
	}
	return kept
}

// logCover is the log of the expected number of evaluations per volume at each point.
func (r *run) logCover(points []point) []float64 {
	cover, normal := slices.Repeat([]float64{math.Inf(-1)}, len(points)), normalsOf(points)
	for _, past := range r.rounds {
		for i, v := range past.Proposal.LogProb(normal) {
			if r.rounds[points[i].round] == past {
				v = points[i].logDensity
			}
			cover[i] = flow.LogAdd(cover[i], v+math.Log(float64(past.size())))
		}
	}
	return cover
}

// surroundings holds evaluated points in coordinates in which the result has
// mean 0 and unit covariance.
type surroundings struct {
	points   []point
	white    [][]float64
	mean     []float64
	whitener kernel.Matrix
}

func newSurroundings(points []point, f *finalDraws) surroundings {
	s := surroundings{points: points}
	s.mean, s.whitener = flow.Moments(normalsOf(f.points), weights.Normalize(f.logWeights))
	for j := range s.mean {
		s.whitener.Set(j, j, s.whitener.At(j, j)*(1+1e-9)+1e-24)
	}
	if !kernel.InvertCholesky(s.whitener) {
		s.whitener = kernel.Identity(len(s.mean))
	}
	s.white = each(points, s.whiten)
	return s
}

func (s surroundings) whiten(p point) []float64 {
	centred, white := floats.SubTo(make([]float64, len(p.z)), p.z, s.mean), make([]float64, len(p.z))
	for j := range white {
		white[j] = floats.Dot(s.whitener.Row(j)[:j+1], centred[:j+1])
	}
	return white
}

// around returns the nearest point to a failure at which the model worked, by how
// much a normal density falls from there, and whether most neighbours worked.
func (s surroundings) around(failure point) (nearest *point, decay float64, isolated bool) {
	at := s.whiten(failure)
	near, worked := newNeighbours(7), newNeighbours(1)
	for i, other := range s.white {
		distance := squaredDistance(at, other)
		if near.offer(i, distance); s.points[i].Failure == "" {
			worked.offer(i, distance)
		}
	}
	if len(worked.indices) == 0 {
		return nil, 0, false
	}
	best := worked.indices[0]
	failures := len(slices.DeleteFunc(near.indices, func(i int) bool { return s.points[i].Failure == "" }))
	return &s.points[best], max(0, floats.Dot(at, at)-floats.Dot(s.white[best], s.white[best])) / 2, failures <= 2
}
