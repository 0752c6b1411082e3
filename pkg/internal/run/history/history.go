// Package history is what a run has seen: its rounds, how each was designed, and
// the model's answer at each point. Plans and estimates are functions of it.
package history

import (
	"context"
	"encoding/json"
	"maps"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/route/stage"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
)

// History is every round and distinct point so far.
type History struct {
	target.Target
	Rounds []*Round
	Points []Point
	Failed int
	// Reused counts the points from earlier runs, and Pending those that are sent out but left out here.
	Reused, Pending int
	// Calls counts the runs of the model that are made or sent out, repeats too.
	Calls int
	// Noise is the standard deviation of the log-likelihood at the points that were last repeated.
	Noise float64
	// Changes are those of the stage, in order.
	Changes []stage.Change
	// States holds each strategy's latest state.
	States map[string]json.RawMessage
	// Recall reads a round's results from the store, for the predictions that are not in memory.
	Recall func(ctx context.Context, round int, visit func([]artifact.Result)) error
}

// New returns an empty history.
func New(t target.Target) *History {
	return &History{Target: t, States: map[string]json.RawMessage{}}
}

// Clone returns a history that grows apart from h.
func (h *History) Clone() *History {
	c := *h
	c.Rounds, c.Points, c.States = slices.Clip(h.Rounds), slices.Clip(h.Points), maps.Clone(h.States)
	c.Changes = slices.Clip(h.Changes)
	return &c
}

// Point is one evaluation.
type Point struct {
	// Z is X in the prior's normal coordinates.
	Z, X []float64
	artifact.Evaluation
	LogPrior float64
	// LogDensity is that with which its round drew it, and +Inf if it was chosen.
	LogDensity float64
	// Index and Round are places in the history, and Row the place in the stored round.
	Index, Round, Row int
}

// IsPossible says that the model worked, and gave a positive likelihood.
func (p Point) IsPossible() bool { return p.LogLikelihood > target.Impossible }

// IsDraw says that the point has a density, and was not just chosen.
func (p Point) IsDraw() bool { return !math.IsInf(p.LogDensity, 1) }

// Round is a design and the points that came of it.
type Round struct {
	Design
	Index  int
	Points []Point
	// Pending counts its further points that are still out.
	Pending int
	// Efficiency is the ESS per draw for the round's aim, and NaN for chosen points.
	Efficiency float64
	// Missed says that a tentative round did not find the mass at its aim.
	Missed bool
	// logProposal caches Proposal's log-density at the points of other rounds.
	logProposal map[*Round][]float64
}

// WasMisled says that an emulator picked the round's points, and that they proved of next to no use.
func (r *Round) WasMisled() bool {
	const poorEfficiency = 0.08
	return r.Screen != nil && r.Efficiency < poorEfficiency
}

// Tries is the number of draws from its proposal that a round looked at.
func (r *Round) Tries() int {
	if r.Screen != nil {
		return r.Screen.Candidates * len(r.Points) / (len(r.Points) + r.Pending)
	}
	return len(r.Points)
}

// LogProposalAt returns the log-density of r's proposal at the first n points of
// another round. It is remembered until Forget.
func (r *Round) LogProposalAt(other *Round, n int) []float64 {
	if r.logProposal == nil {
		r.logProposal = make(map[*Round][]float64)
	}
	if len(r.logProposal[other]) != n {
		r.logProposal[other] = r.Proposal.LogProb(Normals(other.Points[:n]))
	}
	return r.logProposal[other]
}

// Forget frees what LogProposalAt remembers.
func (r *Round) Forget() { r.logProposal = nil }

// Add appends a round. A cap may have left its last points without evaluations.
func (h *History) Add(d Design, stored artifact.Round, evaluations []artifact.Evaluation) {
	h.AddPart(d, stored, len(evaluations), order.Natural(len(evaluations)), evaluations)
}

// AddPart appends a round of which so many points were sent out, with the evaluations of some rows.
func (h *History) AddPart(d Design, stored artifact.Round, sent int, rows []int, evaluations []artifact.Evaluation) {
	planned, from := min(sent, len(stored.Points)-len(d.Repeats)), len(h.Points)
	fresh, _ := slices.BinarySearch(rows, planned)
	if len(rows) == sent && sent > fresh && h.Pending == 0 {
		h.Noise = repeatNoise(list.Pick(h.Points, d.Repeats), evaluations[fresh:])
	}
	if h.Pending, h.Calls = h.Pending+planned-fresh, h.Calls+d.Calls(planned, sent-planned); d.Reused {
		h.Reused += fresh
	}
	points := make([]Point, fresh)
	for i, logDensity := range d.logDensities(stored.Normal, rows[:fresh]) {
		z := stored.Normal[rows[i]]
		points[i] = Point{
			Z: z, X: stored.Points[rows[i]], Evaluation: evaluations[i],
			LogPrior: proposal.LogReference(z), LogDensity: logDensity, Index: from + i, Round: len(h.Rounds), Row: rows[i],
		}
		if points[i].Failure != "" {
			h.Failed++
		}
	}
	if d.Origin == Emulated {
		h.normalise(d.Aim, points)
	}
	logWeights := h.LogWeights(d.Aim, points)
	round := &Round{Design: d, Index: len(h.Rounds), Points: points, Pending: planned - fresh, Efficiency: weights.ESS(logWeights) / float64(fresh)}
	round.Missed = d.Tentative && weights.ClippedESS(logWeights, weights.LightClip) < max(0.1*float64(fresh), weights.LightClip+1)
	if !d.IsSampled() {
		round.Efficiency = math.NaN()
	}
	h.Rounds, h.Points = append(h.Rounds, round), append(h.Points, points...)
	maps.Copy(h.States, d.States)
	h.follow(d)
}

// normalise gives emulated points the constant that their density lacks. Their mean weight
// becomes their efficiency, with which rounds add up to the highest ESS. Both are clipped,
// so that a heavy weight stays heavy.
func (h *History) normalise(aim Aim, points []Point) {
	const rank = 8
	clipped := weights.Clip(h.LogWeights(aim, points), min(rank, 1+len(points)/16))
	if ess := weights.ESS(clipped); ess > 0 {
		shift := weights.LogMean(clipped) - math.Log(ess/float64(len(points)))
		for i := range points {
			points[i].LogDensity += shift
		}
	}
}

func (d Design) logDensities(normal [][]float64, rows []int) []float64 {
	switch {
	case !d.IsSampled():
		return slices.Repeat([]float64{math.Inf(1)}, len(rows))
	case d.Screen != nil:
		return list.Pick(d.Screen.LogDensity.Row(0), rows)
	}
	return d.Proposal.LogProb(list.Pick(normal, rows))
}

func repeatNoise(first []Point, again []artifact.Evaluation) float64 {
	var squares, n float64
	for i, e := range again {
		if change := e.LogLikelihood - first[i].LogLikelihood; e.Failure == "" && !math.IsNaN(change) {
			squares, n = squares+change*change, n+1
		}
	}
	return math.Sqrt(squares / max(1, 2*n))
}

// Holds says that the history has a point for each index.
func (h *History) Holds(indices []int) bool { return holds(len(h.Points), indices) }

func holds(count int, indices []int) bool {
	return !slices.ContainsFunc(indices, func(i int) bool { return i < 0 || i >= count })
}

// Last returns the latest round.
func (h *History) Last() *Round { return h.Rounds[len(h.Rounds)-1] }

// Sampled returns the rounds whose points have a density.
func (h *History) Sampled() []*Round {
	return list.Filter(h.Rounds, (*Round).IsSampled)
}

// LastSampled returns the latest of them.
func (h *History) LastSampled() *Round { return list.Last(h.Sampled(), 1)[0] }

// Base is the round that the next builds on. Rushed ones do not count, since a
// raised cap should give the careful run that it pays for, and nor do missed ones.
func (h *History) Base() *Round {
	for _, past := range slices.Backward(h.Rounds) {
		if past.Origin == Drawn && !past.Rushed && !past.Missed {
			return past
		}
	}
	return h.Sampled()[0]
}

// Foothold is the Base, unless that was misled to a false peak. It is then the highest round back to the last sound one.
func (h *History) Foothold() *Round {
	height := func(r *Round) float64 {
		values := Values(r.Points)
		slices.Sort(values)
		return values[len(values)*3/4]
	}
	best := h.Base()
	for _, past := range slices.Backward(h.Rounds[:best.Index+1]) {
		if past.Origin != Drawn || past.Rushed || past.Missed {
			continue
		}
		if height(past) > height(best) {
			best = past
		}
		if !past.WasMisled() {
			break
		}
	}
	return best
}

// InPhase returns the rounds of a phase.
func (h *History) InPhase(phase string) []*Round {
	return list.Filter(h.Rounds, func(r *Round) bool { return r.Phase == phase })
}

// MovedRounds counts the rounds of Markov moves.
func (h *History) MovedRounds() int {
	return list.Count(h.Rounds, func(r *Round) bool { return r.Origin == Moved })
}

// PriorDraws returns the points of all Explore rounds.
func (h *History) PriorDraws() []Point { return PointsOf(h.InPhase(Explore)) }

// Best returns the point with the highest log-likelihood.
func (h *History) Best() Point { return h.Points[floats.MaxIdx(Values(h.Points))] }

// Horizon bounds the normal coordinates that are worth a look. Beyond it lie
// points so absurd under the prior that they would only crash the model.
func (h *History) Horizon() float64 {
	if len(h.Points) == 0 {
		return math.Inf(1)
	}
	return 6 + 2*floats.Norm(h.Best().Z, math.Inf(1))
}

// PointsOf joins the points of rounds.
func PointsOf(rounds []*Round) []Point {
	return slices.Concat(list.Map(rounds, func(r *Round) []Point { return r.Points })...)
}

// Normals returns the points' normal coordinates.
func Normals(points []Point) [][]float64 {
	return list.Map(points, func(p Point) []float64 { return p.Z })
}

// Parameters returns the points as the model received them.
func Parameters(points []Point) [][]float64 {
	return list.Map(points, func(p Point) []float64 { return p.X })
}

// Values returns the points' log-likelihoods, or an event's margins.
func Values(points []Point) []float64 {
	return list.Map(points, func(p Point) float64 { return p.LogLikelihood })
}

// Indices returns the points' places in the history.
func Indices(points []Point) []int { return list.Map(points, func(p Point) int { return p.Index }) }
