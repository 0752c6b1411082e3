// Package chains grows a posterior outward from its best fits, along ridges too thin for
// tempering to keep. Markov chains take many steps on an emulator for each run of the model, which
// accepts or rejects them all. Final draws come from a map that is fitted to their paths.
package chains

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/internal/model/flat"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/nearest"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/sample/pool"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/internal/sample/rhat"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
)

// Name is the strategy's, and that of its phase.
const Name = "chains"

// Chains that the model lets take under this share of their first so many moves are of no use.
const leastAcceptance, patience = 0.1, 4

// Strategy starts from the last round, which must be a final one whose proposal has a part on each fit.
type Strategy struct{}

// State is the Strategy's.
type State struct {
	// Chains holds the point at which each chain stands, and Offers their moves in the last round.
	Chains []int   `json:"chains,omitempty"`
	Offers []offer `json:"offers,omitempty"`
	Cycles int     `json:"cycles,omitempty"`
	// Accepted counts the moves that the model has accepted.
	Accepted float64 `json:"accepted,omitempty"`
	// HasOutclimbed says that the fits lie far above all earlier draws. Tempering would lose them again.
	HasOutclimbed bool `json:"outclimbed,omitempty"`
	// Spreads has the chains' total variance in each cycle, for as long as they were spreading.
	Spreads   []float64 `json:"spreads,omitempty"`
	HasSpread bool      `json:"has_spread,omitempty"`
	// Trace has where they stood in the latest cycles since then.
	Trace [][]int `json:"trace,omitempty"`
	// Misjudged are the points at which emulators erred most, the latest last.
	Misjudged []int  `json:"misjudged,omitempty"`
	Inputs    []int  `json:"inputs,omitempty"`
	Memory    memory `json:"memory"`
}

// offer is a chain's move to a point. It is taken if the log posterior there passes the bar.
type offer struct {
	Chain int     `json:"chain"`
	Point int     `json:"point"`
	Bar   float64 `json:"bar"`
	// Expected is the emulator's log posterior there.
	Expected float64 `json:"expected"`
}

// turn is one of the Strategy.
type turn struct {
	strategy.Situation
	*State
	// draws is the latest round of final draws.
	draws *history.Round
	axes  flat.Axes
}

// Next implements strategy.Strategy.
func (Strategy) Next(ctx context.Context, seen strategy.Situation, state *State) (strategy.Answer, error) {
	t := turn{Situation: seen, State: state, draws: seen.LastSampled()}
	if len(t.draws.Proposal) == 0 {
		return strategy.Answer{}, history.ErrForeign
	}
	if t.axes = t.draws.Proposal[0].Flat; len(t.Chains) == 0 {
		t.start()
	}
	if err := t.hear(); err != nil {
		return strategy.Answer{}, err
	}
	e, err := t.train(ctx)
	if err != nil {
		return strategy.Answer{}, err
	}
	if e == nil || t.Cycles == patience && t.Accepted < leastAcceptance*float64(patience*len(t.Chains)) && !t.HasOutclimbed {
		*state = State{}
		return strategy.GaveUp("the model rejected most moves of the chains"), nil
	}
	t.Cycles++
	// Near the cap, draws come first.
	isDrawing := t.HasSpread || t.Room() < 8*len(t.Chains)
	paths := t.walk(ctx, e, isDrawing)
	if isDrawing {
		plan, err := t.draw(ctx, e, paths)
		if plan == nil {
			return strategy.GaveUp("the chains' map lay outside the prior"), err
		}
		return strategy.Planned(plan), nil
	}
	plan := &strategy.Plan{Design: history.Design{Phase: Name, Aim: t.Goal(), Map: t.draws.Map, Origin: history.Chosen, Unfinished: true}}
	t.addMoves(plan, paths)
	return strategy.Planned(plan), nil
}

func (t turn) hasOutclimbed() bool {
	before := history.Values(list.Filter(t.Points[:t.draws.Points[0].Index], history.Point.IsDraw))
	return len(before) > 0 && t.Best().LogLikelihood > floats.Max(before)+t.Depth()
}

func (t turn) placesOf(points []history.Point) [][]float64 {
	return list.Map(points, func(p history.Point) []float64 { return t.axes.FromNormal(p.Z) })
}

func (t turn) places() [][]float64 { return t.placesOf(list.Pick(t.Points, t.Chains)) }

// lowestTypical is a log-likelihood that few points of the posterior fall below.
func (t turn) lowestTypical() float64 {
	values := history.Values(list.Pick(t.Points, t.Chains))
	slices.Sort(values)
	return min(values[len(values)/20], values[len(values)/2]-2*math.Sqrt(float64(t.Dim)))
}

// start puts the chains on the fits, and up to half of them on earlier final draws that are as good.
func (t turn) start() {
	count, parts := 256, t.draws.Proposal
	if t.Dim > 10 {
		count *= 2
	}
	depth, best := t.Depth(), t.Best().LogLikelihood
	high := list.Filter(t.Points, func(p history.Point) bool { return p.LogLikelihood >= best-3*depth })
	earlier := list.Filter(high, func(p history.Point) bool {
		return p.LogLikelihood > best-depth && p.IsDraw() && p.Round < t.draws.Index && t.Rounds[p.Round].Phase == history.Final
	})
	if len(earlier) > 0 {
		w := weights.Normalize(weights.Clip(t.LogWeights(t.Goal(), earlier), pool.HeavyClip))
		t.Chains = history.Indices(list.Pick(earlier, weights.Resample(w, min(count/2, len(earlier)), t.Rand)))
	}
	places := t.placesOf(high)
	fits := list.Map(parts, func(p proposal.Part) int {
		centre, _ := proposal.Transport(p.Map.Pushforward, [][]float64{make([]float64, t.Dim)})
		return high[nearest.To(centre[0], places, 1)[0].Index].Index
	})
	shares := list.Map(parts, func(p proposal.Part) float64 { return p.Weight })
	t.Chains, t.Inputs = append(t.Chains, list.Pick(fits, weights.Resample(shares, count-len(t.Chains), t.Rand))...), order.Natural(t.Dim)
	list.Shuffle(t.Chains, t.Rand)
	if t.HasOutclimbed = t.hasOutclimbed(); len(t.draws.Inputs) > 0 {
		t.Inputs = t.draws.Inputs
	}
}

// standing returns the points at which the chains stand, once the Metropolis–Hastings rule has judged their offers.
func (s State) standing(h *history.History) ([]int, error) {
	chains := slices.Clone(s.Chains)
	for _, o := range s.Offers {
		if o.Chain < 0 || o.Chain >= len(chains) || o.Point < 0 {
			return nil, history.ErrForeign
		}
		if o.Point < len(h.Points) && h.LogResult(h.Points[o.Point]) > o.Bar {
			chains[o.Chain] = o.Point
		}
	}
	if !h.Holds(chains) || !h.Holds(s.Misjudged) || slices.ContainsFunc(s.Inputs, func(k int) bool { return k < 0 || k >= h.Dim }) {
		return nil, history.ErrForeign
	}
	return chains, nil
}

// hear takes in the last round.
func (t turn) hear() (err error) {
	if t.Chains, err = t.standing(t.History); err != nil {
		return err
	}
	if len(t.Chains)%groupSize != 0 {
		return history.ErrForeign
	}
	t.Accepted += float64(list.Count(t.Offers, func(o offer) bool { return t.Chains[o.Chain] == o.Point }))
	t.noteMisjudged()
	if t.Offers = nil; !t.HasSpread {
		t.Spreads = append(t.Spreads, t.spread())
		t.HasSpread = hasStoppedGrowing(t.Spreads)
	}
	const mostTraced = 24
	if t.HasSpread {
		t.Trace = append(list.Last(t.Trace, mostTraced-1), t.Chains)
	}
	return nil
}

// rHat is that of the traced cycles, or 0 if they are too few. The chains began on all the fits, from dispersed starts.
func (t turn) rHat() float64 {
	if len(t.Trace) < rhat.LeastSteps || slices.ContainsFunc(t.Trace, func(points []int) bool { return len(points) != len(t.Chains) || !t.Holds(points) }) {
		return 0
	}
	return rhat.Worst(len(t.Chains), len(t.Trace), t.Dim, func(chain, step, k int) float64 { return t.Points[t.Trace[step][chain]].Z[k] })
}

// noteMisjudged keeps the offers that were furthest from what was expected, and the heaviest final draws.
func (t turn) noteMisjudged() {
	const most, perRound = 320, 32
	offers := list.Filter(t.Offers, func(o offer) bool { return o.Point < len(t.Points) && t.Points[o.Point].IsPossible() })
	for _, o := range list.First(order.FallingBy(offers, func(o offer) float64 { return math.Abs(t.LogResult(t.Points[o.Point]) - o.Expected) }), perRound) {
		t.Misjudged = append(t.Misjudged, o.Point)
	}
	if t.draws == t.Last() {
		heaviest := list.First(order.Falling(t.LogWeights(t.Goal(), t.draws.Points)), perRound)
		t.Misjudged = append(t.Misjudged, history.Indices(list.Filter(list.Pick(t.draws.Points, heaviest), history.Point.IsDraw))...)
	}
	t.Misjudged = list.Last(t.Misjudged, most)
}

func (t turn) spread() (sum float64) {
	places := t.places()
	for k := range t.Dim {
		sum += stat.Variance(list.Map(places, func(v []float64) float64 { return v[k] }), nil)
	}
	return sum
}

func hasStoppedGrowing(spreads []float64) bool {
	const least, most, growth = patience + 1, 24, 1.03
	n := len(spreads)
	return n >= most || n >= least && spreads[n-1] < growth*floats.Max(spreads[:n-2])
}
