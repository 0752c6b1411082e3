package check

import (
	"fmt"
	"math"
	"strings"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/internal/failure"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/nearest"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
	"github.com/knothe-maps/knothe/pkg/internal/result/estimate"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
)

// Failures finds a model that fails everywhere, or where the result may have mass.
var Failures = Check{Name: "failures", Judge: func(r Run) *Finding {
	if r.Failed == len(r.Points) && r.Failed >= patienceWithFailures {
		return &Finding{Err: r.mostlyFailedOr(nil)}
	}
	if !r.IsEnding || !r.hasWeights() {
		return nil
	}
	hidden, examples := r.hiddenByFailures()
	if !(hidden > estimate.NoticeableMass) {
		return nil
	}
	places := list.Map(examples, func(p history.Point) string { return r.Describe(p.X) })
	return &Finding{Status: Unreliable, Warning: fmt.Sprintf(
		"The model failed at %d points, and these failures may hide about %.2g%% of the result, for example at %s (%s). "+
			"Mend the model there, use --retry-failed if the cause has passed, or set on_failure: reject if such points are impossible.",
		r.Failed, min(99, 100*hidden), strings.Join(places, "; at "), examples[0].Failure)}
}}

func hasFailed(p history.Point) bool { return p.Failure != "" }

// mayHideMass leaves out equations with no solution, which have no likelihood to hide.
func mayHideMass(p history.Point) bool { return hasFailed(p) && !failure.IsUnbounded(p.Failure) }

// hiddenByFailures estimates the share of the result that lies where the model
// fails, from the likelihood around those points. It returns the weightiest too.
func (r Run) hiddenByFailures() (share float64, examples []history.Point) {
	const mostFailures, mostNeighbours, mostExamples = 2000, 20000, 3
	if r.Sample.IsEmulated() {
		// The emulator reaches across the failures, so they hide their share of its draws.
		draws := list.Filter(r.Sample.Points, history.Point.IsDraw)
		failed := list.Filter(draws, mayHideMass)
		return float64(len(failed)) / float64(len(draws)), list.First(failed, mostExamples)
	}
	sampled := history.PointsOf(r.Sampled())
	all := list.Filter(sampled, mayHideMass)
	if len(all) == 0 {
		return 0, nil
	}
	failed, s := list.Thin(all, mostFailures), newSurroundings(list.Thin(sampled, mostNeighbours), r.Sample)
	logCover, logEvidence := r.LogCover(failed), weights.LogMean(r.Sample.LogWeights)
	masses := make([]float64, len(failed))
	kernel.InChunks(len(failed), 32, func(from, to int) {
		for i := from; i < to && len(s.worked) > 0; i++ {
			neighbour, decay, isIsolated := s.around(failed[i])
			logTarget := r.LogResult(neighbour) + min(-decay, failed[i].LogPrior-neighbour.LogPrior)
			if !isIsolated {
				masses[i] = math.Exp(logTarget - logEvidence - logCover[i])
			} else if failed[i].Index >= r.Sample.Points[0].Index {
				// A stray crash costs about one final draw. In many dimensions a neighbour's
				// density is too rough a guess to say more than that it was negligible.
				masses[i] = min(1, math.Exp(logTarget+3-logEvidence-failed[i].LogDensity)) / float64(len(r.Sample.Points))
			}
		}
	})
	hidden := min(floats.Sum(masses)*float64(len(all))/float64(len(failed)), 1e6)
	return hidden / (1 + hidden), list.Pick(failed, list.First(order.Falling(masses), mostExamples))
}

// surroundings holds evaluated points in coordinates in which the result has
// mean 0 and unit covariance.
type surroundings struct {
	weights.Whitening
	points, worked     []history.Point
	white, whiteWorked [][]float64
}

func newSurroundings(points []history.Point, sample *estimate.Sample) surroundings {
	s := surroundings{points: points, worked: list.Filter(points, func(p history.Point) bool { return !hasFailed(p) })}
	s.Whitening, _ = weights.Whiten(history.Normals(sample.Points), weights.Normalize(sample.LogWeights))
	s.white, s.whiteWorked = s.Apply(history.Normals(points)), s.Apply(history.Normals(s.worked))
	return s
}

// around returns the nearest point to a failure at which the model worked, by how
// much a normal density falls from there, and whether most neighbours worked.
func (s surroundings) around(failed history.Point) (neighbour history.Point, decay float64, isIsolated bool) {
	at := s.Apply([][]float64{failed.Z})[0]
	best := nearest.To(at, s.whiteWorked, 1)[0].Index
	failures := list.Count(nearest.To(at, s.white, 7), func(n nearest.Neighbour) bool { return hasFailed(s.points[n.Index]) })
	return s.worked[best], max(0, floats.Dot(at, at)-floats.Dot(s.whiteWorked[best], s.whiteWorked[best])) / 2, failures <= 2
}
