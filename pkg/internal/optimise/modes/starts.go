package modes

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/nearest"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/normal"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/layer"
)

// An outlier is a sixth further out than is usual at its height, or half as far again as is usual at any lower one.
const leastExcess, allowanceAtLower = 0.16, 0.25

// Outliers scores points by the log of how much further they lie from the known
// modes than other points of their height do. The slopes of an unknown mode
// stand out so even where they are far too low to carry any weight.
type Outliers struct {
	points  []history.Point
	excess  []float64
	centres [][]float64
}

// FindOutliers scores the latest points of a history.
func FindOutliers(h *history.History, known *layer.Mixture, rng *rand.Rand) Outliers {
	const mostPoints = 1 << 15
	points := list.Last(h.Points, mostPoints)
	inNormal := list.Map(known.Components(), func(c layer.Component) [][]float64 { return c.Map.Sample(100+50*h.Dim, rng) })
	// A mode may be normal in either kind of coordinates.
	o := Outliers{points: points, centres: proposal.Centres(known)}
	o.excess = excessRadii(leastRadii(inNormal, history.Normals(points)), list.Map(points, h.LogResult), h.Dim)
	byParameters := excessRadii(leastRadii(list.Map(inNormal, h.Parameters), history.Parameters(points)), history.Values(points), h.Dim)
	for i, isMapped := range areMapped(h, known, points) {
		if o.excess[i] = min(o.excess[i], byParameters[i]); isMapped {
			o.excess[i] = 0
		}
	}
	return o
}

// Starts returns the strongest outliers that are eligible, well apart from each other and from earlier starts.
func (o Outliers) Starts(most int, earlier [][]float64, isEligible func(history.Point) bool) (starts []history.Point) {
	for _, i := range order.Falling(o.excess) {
		if len(starts) == most || !(o.excess[i] > leastExcess) {
			break
		}
		if p := o.points[i]; isEligible(p) && min(nearest.Square(p.Z, history.Normals(starts)), nearest.Square(p.Z, earlier)) > 0.5*nearest.Square(p.Z, o.centres) {
			starts = append(starts, p)
		}
	}
	return starts
}

// Peaks returns the eligible points that beat all their neighbours, the highest
// first. They need no map, but in many dimensions a point's neighbours say little about it.
func Peaks(h *history.History, isEligible func(history.Point) bool) []history.Point {
	const mostDim, mostPoints = 10, 1 << 13
	if h.Dim > mostDim {
		return nil
	}
	points := list.Thin(history.PointsOf(h.Sampled()), mostPoints)
	places, isPeak := history.Normals(points), make([]bool, len(points))
	kernel.InChunks(len(points), 64, func(from, to int) {
		for i := from; i < to; i++ {
			isPeak[i] = points[i].IsPossible() && isEligible(points[i]) &&
				!slices.ContainsFunc(nearest.To(places[i], places, 2*h.Dim+2), func(n nearest.Neighbour) bool {
					return n.Index != i && points[n.Index].LogLikelihood >= points[i].LogLikelihood
				})
		}
	})
	peaks := list.Pick(points, list.Filter(order.Natural(len(points)), func(i int) bool { return isPeak[i] }))
	return order.FallingBy(peaks, h.LogResult)
}

// leastRadii returns each point's least distance from the mean of any of the
// samples, in that sample's standard deviations.
func leastRadii(samples [][][]float64, points [][]float64) []float64 {
	radii := slices.Repeat([]float64{math.Inf(1)}, len(points))
	for _, sample := range samples {
		if w, ok := weights.Whiten(sample, nil); ok {
			for i, u := range w.Apply(points) {
				radii[i] = min(radii[i], floats.Norm(u, 2))
			}
		}
	}
	return radii
}

// areMapped says which points lie in the map's bulk, at about their due density.
// The radius alone can be small far away, where a map's polynomials run wild.
func areMapped(h *history.History, m *layer.Mixture, points []history.Point) []bool {
	radii, logWeights := proposal.Radii(m, history.Normals(points)), proposal.Of(m).LogProb(history.Normals(points))
	var inBulk []float64
	for i, p := range points {
		if logWeights[i] = h.LogResult(p) - logWeights[i]; radii[i] < math.Sqrt(float64(h.Dim))+1 && p.IsPossible() {
			inBulk = append(inBulk, logWeights[i])
		}
	}
	mapped := make([]bool, len(points))
	if len(inBulk) > 0 {
		usual := lowerQuartile(inBulk)
		for i, radius := range radii {
			mapped[i] = radius < math.Sqrt(float64(h.Dim))+3 && logWeights[i] < usual+4
		}
	}
	return mapped
}

// excessRadii compares each radius with the lower quartile among points of like
// height, so that tails of any weight count as usual.
func excessRadii(radii, heights []float64, dim int) []float64 {
	const peers = 64
	ranked := list.Filter(order.Falling(heights), func(i int) bool { return heights[i] > target.Impossible })
	excess := make([]float64, len(radii))
	if len(ranked) == 0 {
		return excess
	}
	// After a long step no point need be near the top.
	top := max(heights[ranked[0]], lowerQuartile(list.Map(list.First(ranked, peers), func(i int) float64 { return heights[i] + radii[i]*radii[i]/2 })))
	overNormal := func(i int) float64 { return math.Log(radii[i] / math.Sqrt(2*(top-heights[i])+float64(dim))) }
	// Climbs crowd some heights with outliers, but a usual radius is no larger than at lower ones.
	widest := math.Inf(1)
	for end := len(ranked); end > 0; end -= peers {
		group := ranked[max(0, end-peers):max(end, min(peers, len(ranked)))]
		usual := lowerQuartile(list.Map(group, overNormal))
		widest = min(widest, lowerQuartile(list.Pick(radii, group)))
		for _, i := range group {
			excess[i] = max(overNormal(i)-usual, math.Log(radii[i]/widest)-allowanceAtLower)
		}
	}
	return excess
}

func lowerQuartile(values []float64) float64 {
	slices.Sort(values)
	return values[len(values)/4]
}

// Mirrored returns the centre of each mode that touches one end of a uniform
// prior, moved to the other end. If that parameter is an angle the mode goes on
// there, and may be much the heavier.
func Mirrored(t target.Target, known *layer.Mixture, rng *rand.Rand) (starts [][]float64) {
	const draws = 128
	for i, centre := range proposal.Centres(known) {
		points := known.Components()[i].Map.Sample(draws, rng)
		for k := range t.Dim {
			place, spread := stat.MeanStdDev(list.Map(points, func(z []float64) float64 { return normal.Survival(z[k]) }), nil)
			if min(place, 1-place) < 2.5*spread && spread < 0.12 && isUniform(t, centre, k) {
				start := slices.Clone(centre)
				start[k] = -start[k]
				starts = append(starts, start)
			}
		}
	}
	return starts
}

// isUniform says that parameter k's prior is, given the earlier coordinates of z.
func isUniform(t target.Target, z []float64, k int) bool {
	low, high := t.ParameterAt(z, k, math.Inf(-1)), t.ParameterAt(z, k, math.Inf(1))
	return math.Abs((t.ParameterAt(z, k, -1)-low)/(high-low)-normal.Survival(1)) < 1e-6
}

// LieApart says that a mixture has a heavy component far from all others, and so is not just following one bent mode.
func LieApart(m *layer.Mixture) bool {
	const heavy, far = 0.05, 6
	components, centres := m.Components(), proposal.Centres(m)
	return len(components) > 1 && slices.ContainsFunc(order.Natural(len(components)), func(k int) bool {
		others, err := layer.NewMixture(slices.Delete(slices.Clone(components), k, k+1)...)
		return err == nil && min(components[k].Weight, 1-components[k].Weight) > heavy && proposal.Radii(others, centres[k:k+1])[0] > far
	})
}

// IsApart says that a valley lies between a point and the best one: the points nearest to
// some place on the line between them are all lower than it is.
func IsApart(h *history.History, p history.Point) bool {
	const neighbours = 3
	points, best := history.PointsOf(h.Sampled()), h.Best()
	places := history.Parameters(points)
	w, ok := weights.Whiten(history.Parameters(h.PriorDraws()), nil)
	if !ok {
		return true
	}
	places, ends := w.Apply(places), w.Apply([][]float64{p.X, best.X})
	return slices.ContainsFunc([]float64{0.25, 0.5, 0.75}, func(share float64) bool {
		between := floats.AddScaledTo(make([]float64, h.Dim), ends[0], share, floats.SubTo(make([]float64, h.Dim), ends[1], ends[0]))
		return !slices.ContainsFunc(nearest.To(between, places, neighbours), func(n nearest.Neighbour) bool { return points[n.Index].LogLikelihood >= p.LogLikelihood })
	})
}
