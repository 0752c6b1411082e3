package infer

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/flow"
	"github.com/knothe-maps/knothe/pkg/internal/order"
	"github.com/knothe-maps/knothe/pkg/layer"
)

// leastStrangeness is a quarter further out than is usual.
const leastStrangeness = 0.22

// strangers returns the strangest points that no probe has started from, well apart from each other.
func (r *run) strangers(m *layer.Mixture, most int) []int {
	strangeness, centres, horizon := r.strangeness(m), flow.Centres(m), r.horizon()
	var found []int
	for _, i := range order.Falling(strangeness) {
		if len(found) == most || !(strangeness[i] > leastStrangeness) {
			break
		}
		z := r.points[i].z
		isTried := r.count(func(past *round) bool { return slices.Contains(past.Probes, i) }) > 0
		if !isTried && floats.Norm(z, math.Inf(1)) < horizon && nearestSquare(normalsOf(r.at(found)), z) > 0.5*nearestSquare(centres, z) {
			found = append(found, i)
		}
	}
	return found
}

// strangeness is, for each point, the log of how much further it lies from the
// map's modes than other points of its height do. The slopes of an unknown mode
// are strange even where they are far too low to carry any weight.
func (r *run) strangeness(m *layer.Mixture) []float64 {
	first := max(0, len(r.points)-4*pooledPerRound)
	points := r.points[first:]
	// A review asks too, and has no random source of its own.
	rng := rand.New(rand.NewPCG(r.Seed, 0))
	var inNormal, inParameters [][][]float64
	for _, c := range m.Components() {
		draws := c.Map.Sample(100+50*r.dim, rng)
		inNormal, inParameters = append(inNormal, draws), append(inParameters, r.parameters(draws))
	}
	// A mode may be normal in either kind of coordinates.
	byNormal := r.excessRadii(flow.NormalRadii(inNormal, normalsOf(points)), each(points, func(p point) float64 { return r.logTarget(1, p) }))
	byParameters := r.excessRadii(flow.NormalRadii(inParameters, form{Parameters: true}.inputsOf(points)), ownPool(points).values())
	all := make([]float64, len(r.points))
	for i, isMapped := range r.areMapped(m, points) {
		if !isMapped {
			all[first+i] = min(byNormal[i], byParameters[i])
		}
	}
	return all
}

// areMapped says which points lie in the map's bulk, at about their due density.
// The radius alone can be small far away, where a map's polynomials run wild.
func (r *run) areMapped(m *layer.Mixture, points []point) []bool {
	radii, logWeights := flow.Radii(m, normalsOf(points)), flow.Widened(m, 1).LogProb(normalsOf(points))
	var inBulk []float64
	for i, p := range points {
		if logWeights[i] = r.logTarget(1, p) - logWeights[i]; radii[i] < math.Sqrt(float64(r.dim))+1 && p.LogLikelihood > impossible {
			inBulk = append(inBulk, logWeights[i])
		}
	}
	mapped := make([]bool, len(points))
	if len(inBulk) > 0 {
		usual := lowerQuartile(inBulk)
		for i, radius := range radii {
			mapped[i] = radius < math.Sqrt(float64(r.dim))+3 && logWeights[i] < usual+4
		}
	}
	return mapped
}

// excessRadii compares each radius with the lower quartile among points of like
// height, so that tails of any weight count as usual.
func (r *run) excessRadii(radii, heights []float64) []float64 {
	const peers = 64
	ranked := slices.DeleteFunc(order.Falling(heights), func(i int) bool { return !(heights[i] > impossible) })
	excess := make([]float64, len(radii))
	if len(ranked) == 0 {
		return excess
	}
	// After a leap no point need be near the top.
	top := max(heights[ranked[0]], lowerQuartile(each(ranked[:min(peers, len(ranked))], func(i int) float64 { return heights[i] + radii[i]*radii[i]/2 })))
	overNormal := func(i int) float64 { return math.Log(radii[i] / math.Sqrt(2*(top-heights[i])+float64(r.dim))) }
	// Probes crowd some heights with strangers, but a usual radius is no larger than at lower ones.
	widest := math.Inf(1)
	for end := len(ranked); end > 0; end -= peers {
		group := ranked[max(0, end-peers):max(end, min(peers, len(ranked)))]
		usual := lowerQuartile(each(group, overNormal))
		widest = min(widest, lowerQuartile(each(group, func(i int) float64 { return radii[i] })))
		for _, i := range group {
			excess[i] = max(overNormal(i)-usual, math.Log(radii[i]/widest)-leastStrangeness)
		}
	}
	return excess
}

func lowerQuartile(values []float64) float64 {
	slices.Sort(values)
	return values[len(values)/4]
}

// knownModes leaves out the components that are too light to have grasped their mode.
func knownModes(m *layer.Mixture) *layer.Mixture {
	heavy, err := layer.NewMixture(slices.DeleteFunc(slices.Clone(m.Components()), func(c layer.Component) bool { return c.Weight < leastModeMass })...)
	if err != nil {
		return m
	}
	return heavy
}
