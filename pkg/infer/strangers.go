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
	for i, radius := range flow.Radii(m, normalsOf(points)) {
		if radius > math.Sqrt(float64(r.dim))+3 {
			all[first+i] = min(byNormal[i], byParameters[i])
		}
	}
	return all
}

// excessRadii compares each radius with the lower quartile among points of like
// height, so that tails of any weight count as usual.
func (r *run) excessRadii(radii, heights []float64) []float64 {
	const peers = 64
	best := floats.Max(heights)
	ranked := slices.DeleteFunc(order.Falling(heights), func(i int) bool { return !(heights[i] > impossible) })
	excess := make([]float64, len(radii))
	for start := 0; start < len(ranked); start += peers {
		overNormal := func(i int) float64 { return math.Log(radii[i] / math.Sqrt(2*(best-heights[i])+float64(r.dim))) }
		end := min(start+peers, len(ranked))
		usual := each(ranked[max(0, end-peers):end], overNormal)
		slices.Sort(usual)
		for _, i := range ranked[start:end] {
			excess[i] = overNormal(i) - usual[len(usual)/4]
		}
	}
	return excess
}
