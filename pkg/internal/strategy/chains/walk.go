package chains

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/internal/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/list"
	"github.com/knothe-maps/knothe/pkg/internal/metropolis"
	"github.com/knothe-maps/knothe/pkg/internal/proposal"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
)

const (
	// A group of chains shares a processor and a random source.
	groupSize = 64
	metrics   = 24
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
	chains []path
	scouts [][]float64
}

// walk moves every chain on the emulator. The paths are longer when a map is to be fitted to them.
func (t turn) walk(e *emulator, isLong bool) paths {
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
	anchors := t.Rand.Perm(len(places))
	kernel.InChunks(metrics, 1, func(j, _ int) { k.Metrics[j] = e.metricAt(places[anchors[j]]) })

	all := paths{chains: make([]path, len(places)), scouts: list.Pick(places, list.Last(anchors, len(places)/4))}
	seed := t.Rand.Uint64()
	kernel.InChunks(len(places)+len(all.scouts), groupSize, func(from, to int) {
		rng := rand.New(rand.NewPCG(seed, uint64(from)))
		if from < len(places) {
			walkGroup(k, e, places[from:to], all.chains[from:to], steps, rng)
			return
		}
		k.Walk(all.scouts[from-len(places):to-len(places)], steps/3, func(at [][]float64) []float64 { return e.logDensities(scoutBeta, at) }, rng, func(int, []float64) {})
	})
	return all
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
