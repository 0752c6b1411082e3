package chains

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/internal/ablation"
	"github.com/knothe-maps/knothe/pkg/internal/model/flat"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/sample/metropolis"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
)

const (
	// A group of chains shares a processor and a random source.
	groupSize = 64
	metrics   = 30
	// A path keeps so many places for the map.
	visitsPerPath = 24
	// Scouts walk at this temperature, only to teach the emulator what lies beyond the posterior's edge.
	scoutBeta = 0.3
)

// path is one chain's walk on the emulator.
type path struct {
	// stop is the place on offer. The emulator's log-density is start where the chain stands, and height there.
	stop          []float64
	start, height float64
	visits        [][]float64
}

type paths struct {
	chains, fromEnds []path
	scouts           [][]float64
}

// walk moves every chain on the emulator. The paths are longer when a map is to be fitted to them.
func (t turn) walk(ctx context.Context, e *emulator, isLong bool) paths {
	places, steps := t.places(), min(16*t.Dim, 200)
	if isLong {
		steps *= 2
	}
	// The widths of a defensive proposal are dear, and chains need few.
	guide := list.Map(t.draws.Proposal.In(nil), func(p proposal.Part) proposal.Part {
		p.Widths = []proposal.Width{{Share: 0.85, Scale: 1}, {Share: 0.15, Scale: 1.2 + 1/math.Sqrt(float64(t.Dim))}}
		return p
	})
	k := metropolis.Kernel{Guide: guide, Others: slices.Clone(places), Metrics: make([]metropolis.Metric, metrics)}
	spread, ends := list.Pick(places, t.Rand.Perm(len(places))), t.openEnds(ctx)
	anchors := slices.Concat(list.First(ends, metrics/3), spread)
	kernel.InChunks(metrics, 1, func(j, _ int) { k.Metrics[j] = e.metricAt(anchors[j]) })

	all := paths{chains: make([]path, len(places)), scouts: list.Last(spread, groupSize), fromEnds: make([]path, len(ends))}
	// The guide would only take those at the ends back to the middle.
	unguided := metropolis.Kernel{Others: k.Others, Metrics: k.Metrics}
	groups, seed := len(places)/groupSize, t.Rand.Uint64()
	kernel.InChunks(groups+2, 1, func(g, _ int) {
		switch rng, from := rand.New(rand.NewPCG(seed, uint64(g))), g*groupSize; g {
		case groups:
			k.Walk(all.scouts, steps/3, func(at [][]float64) []float64 { return e.logDensities(scoutBeta, at) }, rng, func(int, []float64) {})
		case groups + 1:
			walkGroup(unguided, e, ends, all.fromEnds, steps, rng)
		default:
			walkGroup(k, e, places[from:from+groupSize], all.chains[from:from+groupSize], steps, rng)
		}
	})
	for _, p := range all.fromEnds {
		all.scouts = append(all.scouts, p.stop)
	}
	return all
}

// openEnds returns a group of good fits from the outermost along each coordinate, except where a bound is in the way.
// A thin arm of the posterior has too few chains to explore it, or to be seen by a map. Paths from these make up for that.
func (t turn) openEnds(ctx context.Context) (ends [][]float64) {
	const mostPoints, outermost, nearBound = 6000, 40, 0.9 * flat.Bound
	lowest := t.lowestTypical()
	places := t.placesOf(list.Last(list.Filter(t.Points, func(p history.Point) bool { return p.LogLikelihood > lowest }), mostPoints))
	for k := range t.Dim {
		rising := list.Pick(places, order.Rising(list.Map(places, func(v []float64) float64 { return v[k] })))
		for _, end := range [][][]float64{list.First(rising, outermost), list.Last(rising, outermost)} {
			ends = append(ends, list.Filter(end, func(v []float64) bool { return !t.axes.Has(k) || math.Abs(v[k]) < nearBound })...)
		}
	}
	if len(ends) == 0 || !ablation.Uses(ctx, ablation.OpenEnds) {
		return nil
	}
	list.Shuffle(ends, t.Rand)
	return list.First(ends, groupSize)
}

// walkGroup stops half of the paths early, since a poor emulator is right only nearby.
func walkGroup(k metropolis.Kernel, e *emulator, places [][]float64, group []path, steps int, rng *rand.Rand) {
	stops := list.Map(places, func([]float64) int { return min(steps, 2+int(float64(steps)*math.Pow(30, 1-2*rng.Float64()))) })
	k.Walk(places, steps, func(at [][]float64) []float64 { return e.logDensities(1, at) }, rng, func(step int, heights []float64) {
		for c := range group {
			switch p := &group[c]; step {
			case 0:
				p.start = heights[c]
			case stops[c]:
				p.stop, p.height = places[c], heights[c]
			}
			if step*visitsPerPath/steps > len(group[c].visits) {
				group[c].visits = append(group[c].visits, places[c])
			}
		}
	})
}

// addMoves ends a plan with the chains' offers and the scouts. The walk is reversible for the emulator's
// posterior, so a move is accepted by the ratio of the emulator's errors at its two ends.
func (t turn) addMoves(plan *strategy.Plan, all paths) {
	standing := t.places()
	for c, p := range all.chains {
		z := t.axes.ToNormal(p.stop)
		from := t.Points[t.Chains[c]]
		o := offer{Chain: c, Point: len(t.Points) + len(plan.Normal), Expected: p.height + t.axes.LogJacobian(z)}
		o.Bar = o.Expected + t.LogResult(from) - (p.start + t.axes.LogJacobian(from.Z)) - t.Rand.ExpFloat64()
		if !slices.Equal(p.stop, standing[c]) && !math.IsNaN(o.Bar*0) {
			plan.Normal, t.Offers = append(plan.Normal, z), append(t.Offers, o)
		}
	}
	plan.Normal = append(plan.Normal, list.Map(all.scouts, t.axes.ToNormal)...)
}

// worth is about the number of independent draws that all visits stand for, from the scatter of the paths' means.
func (all paths) worth() float64 {
	dim := len(all.chains[0].stop)
	var lost float64
	for k := range dim {
		var values, means []float64
		for _, p := range all.chains {
			own := list.Map(p.visits, func(v []float64) float64 { return v[k] })
			values, means = append(values, own...), append(means, stat.Mean(own, nil))
		}
		lost += min(1, (stat.Variance(means, nil)+1e-300)/(stat.Variance(values, nil)+1e-300)) / float64(dim)
	}
	return float64(len(all.chains)) / max(lost, 1.0/visitsPerPath)
}
