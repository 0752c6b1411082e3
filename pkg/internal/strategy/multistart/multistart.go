// Package multistart looks for the best fit where tempering fails, as it does on thin
// ridges under priors of many decades. It runs Levenberg–Marquardt climbs side by side,
// from the best points so far and from the prior.
package multistart

import (
	"context"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/internal/ablation"
	"github.com/knothe-maps/knothe/pkg/internal/model/flat"
	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
	"github.com/knothe-maps/knothe/pkg/internal/optimise/marquardt"
	"github.com/knothe-maps/knothe/pkg/internal/result/check"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
)

const (
	// Name is the strategy's.
	Name  = "multistart"
	phase = "optimise"
	// abreast is the number of climbs in a round. More would fill a larger pool, but each would know less of the others.
	abreast = 12
	// The pull toward the prior's middle keeps parameters in play, and costs a fit about one in the log-likelihood.
	searchPull, polishPull = 0.3, 0.003
	// sameLevel is how far apart two heights may lie that are taken for one optimum.
	sameLevel = 2.0
	mostFits  = 48
)

// Need is how much of a search a run calls for.
type Need int

const (
	// Probe is a few climbs, to see whether a run that seems sound lies far below a better fit. It gives up if it finds cause for a Full one.
	Probe Need = iota + 1
	// Full ends with a final round from normal densities on the best fits.
	Full
)

// Strategy is a search of one size. A Full one goes on from a Probe's climbs.
type Strategy struct {
	Need Need
	// DoubtsRidges, if set, says that climbs that disagree are cause enough for a full search.
	DoubtsRidges func(check.Run) bool
}

// LeastRuns is about what a search takes to get anywhere.
func LeastRuns(dim int) int { return abreast * 20 * dim }

// State is the Strategy's.
type State struct {
	// Need is that of the search under way, and Before the best log-likelihood when it began.
	Need   Need    `json:"need,omitempty"`
	Before float64 `json:"before,omitempty"`
	Climbs []climb `json:"climbs,omitempty"`
	// Fits are where the best climbs ended, the highest first.
	Fits    []fit `json:"fits,omitempty"`
	Started int   `json:"started,omitempty"`
	// Ended counts the climbs that came to an optimum, and AtTop those on the level of the best.
	Ended int `json:"ended,omitempty"`
	AtTop int `json:"at_top,omitempty"`
	// RecordAt is the number of points when that level was first reached.
	RecordAt int `json:"record_at,omitempty"`
	// IsPolishing says that the search is over, and that the one climb takes the best fit to its very top.
	IsPolishing bool `json:"polishing,omitempty"`
	IsDone      bool `json:"done,omitempty"`
	// Heaviest is the log-likelihood of the fit that seemed to hold most mass.
	Heaviest *float64 `json:"heaviest,omitempty"`
}

// climb has the points of its present iteration.
type climb struct {
	marquardt.Climb
	Points []int `json:"points"`
}

// fit is the last iteration of a climb, whose stencil begins at a point.
type fit struct {
	Height        float64 `json:"height"`
	Point         int     `json:"point"`
	Observational []int   `json:"observational,omitempty"`
}

// search is one turn of the Strategy.
type search struct {
	strategy.Situation
	*State
	objective marquardt.Objective
	// asked are the places of the next round.
	asked [][]float64
}

// Next implements strategy.Strategy.
func (m Strategy) Next(ctx context.Context, seen strategy.Situation, state *State) (strategy.Answer, error) {
	if state.IsDone {
		return strategy.GaveUp("the search had been made before"), nil
	}
	if state.Need == 0 {
		*state = State{Before: max(seen.Best().LogLikelihood, target.Impossible), RecordAt: len(seen.Points)}
	}
	state.Need = m.Need
	if slices.ContainsFunc(state.Fits, func(f fit) bool { return !seen.Holds([]int{f.Point}) }) {
		return strategy.Answer{}, history.ErrForeign
	}
	s := search{Situation: seen, State: state, objective: marquardt.Objective{Target: seen.Target, Pull: searchPull}}
	if ablation.Uses(ctx, ablation.FlatCoordinates) {
		s.objective.Axes = flat.Of(seen.Dim, seen.Prior.FromNormal)
	}
	if state.IsPolishing {
		s.objective.Pull = polishPull
	}
	// Near the cap, draws come first. A higher cap takes the search up again.
	if !seen.Budget().Affords(abreast * 2 * seen.Dim) {
		if state.Need == Probe {
			return strategy.OutOfRuns(), nil
		}
		plan, err := s.handOver(ctx, true)
		if plan == nil {
			return strategy.OutOfRuns(), err
		}
		return strategy.Planned(plan), nil
	}
	if err := s.advance(ctx); err != nil {
		return strategy.Answer{}, err
	}
	if state.Need == Probe && state.Started > 0 && len(state.Climbs) == 0 {
		if cause := s.cause(m.DoubtsRidges); cause != "" {
			return strategy.GaveUp(cause), nil
		}
		*state = State{}
		return strategy.Done("no better fit was found"), nil
	}
	if s.launch(); len(s.asked) == 0 {
		plan, err := s.handOver(ctx, false)
		if plan != nil {
			plan.Inputs = s.inputs()
		}
		if *state = (State{IsDone: true, Heaviest: state.Heaviest}); plan == nil {
			return strategy.GaveUp("no climb came to a fit"), err
		}
		return strategy.Done("the best fits were found").After(plan), nil
	}
	d := history.Design{Phase: phase, Aim: seen.Goal(), Map: seen.Base().Map, Origin: history.Chosen, Unfinished: true}
	// A run may end with a probe, and keeps its last round's map. A full search has too many rounds to store all of it with each.
	if state.Need == Full {
		d.Map = proposal.WithoutSoS(d.Map)
	}
	return strategy.Planned(&strategy.Plan{Design: d, Normal: list.Map(s.asked, s.objective.Axes.ToNormal)}), nil
}

// cause says why a probe calls for a full search, or nothing.
func (s *search) cause(doubtsRidges func(check.Run) bool) string {
	switch {
	case s.Best().LogLikelihood > s.Before+sameLevel+float64(s.Dim)/4:
		return "a better fit was found"
	case 2*s.AtTop <= s.Ended && doubtsRidges != nil && doubtsRidges(s.Run):
		return "the fits disagreed"
	}
	return ""
}

func (s *search) ask(c climb, places [][]float64) {
	for _, place := range places {
		c.Points, s.asked = append(c.Points, len(s.Points)+s.Pending+len(s.asked)), append(s.asked, place)
	}
	s.Climbs = append(s.Climbs, c)
}

// runsAt returns the points as a climb needs them.
func (s *search) runsAt(ctx context.Context, indices []int) ([]marquardt.Run, error) {
	if !s.Holds(indices) {
		return nil, history.ErrForeign
	}
	points := list.Pick(s.Points, indices)
	predictions, err := s.Predictions(ctx, points)
	runs, count := make([]marquardt.Run, len(points)), 0
	for i, p := range points {
		runs[i].Place = s.objective.Axes.FromNormal(p.Z)
		if f := predictions[i]; p.Failure == "" && len(f) > 0 && !math.IsNaN(floats.Sum(f)*0) {
			runs[i].Predictions, count = f, max(count, len(f))
		}
	}
	for i := range runs {
		if len(runs[i].Predictions) != count {
			runs[i].Predictions = nil
		}
	}
	return runs, err
}

// advance tells each climb of its runs, and asks for the next.
func (s *search) advance(ctx context.Context) (err error) {
	climbs := s.Climbs
	runs, next := make([][]marquardt.Run, len(climbs)), make([][][]float64, len(climbs))
	for k, c := range climbs {
		if len(c.Place) != s.Dim || len(c.Points) != c.Size() {
			return history.ErrForeign
		}
		if runs[k], err = s.runsAt(ctx, c.Points); err != nil {
			return err
		}
	}
	before := slices.Clone(climbs)
	kernel.InChunks(len(climbs), 1, func(k, _ int) { next[k] = s.objective.Advance(&climbs[k].Climb, runs[k]) })
	s.Climbs = nil
	for k, c := range climbs {
		switch {
		case len(c.Steps) > 0:
			s.ask(c, next[k])
		case !c.IsOver && !s.isSpent(c.Heights):
			s.ask(climb{Climb: c.Climb}, next[k])
		case c.Height() > target.Impossible && s.Points[c.Points[0]].IsPossible():
			s.keep(fit{Height: c.Height(), Point: c.Points[0], Observational: before[k].Observational})
		}
	}
	return nil
}

// isSpent says that a climb's last iterations gained next to nothing, or next to none of its depth below the best fit.
func (s *search) isSpent(heights []float64) bool {
	const window, mostIterations, leastShare = 4, 100, 0.02
	if len(heights) <= window {
		return false
	}
	height, leastGain := heights[len(heights)-1], 0.1
	if s.IsPolishing {
		leastGain = 0.01
	} else if len(s.Fits) > 0 {
		leastGain = max(leastGain, leastShare*(s.Fits[0].Height-height))
	}
	return height-heights[len(heights)-1-window] < leastGain || len(heights) > mostIterations || s.Need == Probe && len(heights) > mostIterations/5
}

func (s *search) keep(f fit) {
	if s.IsPolishing {
		return
	}
	if s.Ended++; len(s.Fits) == 0 || f.Height > s.Fits[0].Height+sameLevel {
		s.RecordAt, s.AtTop = len(s.Points), 0
	}
	s.Fits = order.FallingBy(append(s.Fits, f), func(f fit) float64 { return f.Height })
	if f.Height > s.Fits[0].Height-sameLevel {
		s.AtTop++
	}
	s.Fits = list.First(s.Fits, mostFits)
}

// isOver says that nearly all climbs end on one level, or that many runs have found none higher.
// One wrong optimum can draw half of all climbs, and the right one a fiftieth.
func (s *search) isOver() bool {
	const enoughEnds, nearlyAll, mostPatience = 24, 0.85, 24000
	isPlain := s.Ended >= enoughEnds && float64(s.AtTop) >= nearlyAll*float64(s.Ended)
	return isPlain || len(s.Points)-s.RecordAt > min(140*s.Dim*s.Dim+500, mostPatience)
}

// launch replaces the climbs that have ended.
func (s *search) launch() {
	if s.IsPolishing || s.Need == Probe && s.Started > 0 {
		return
	}
	if s.isOver() {
		// Only a climb that may yet set a record is worth waiting for.
		isHigh := func(c climb) bool { return len(s.Fits) == 0 || c.Height() > s.Fits[0].Height+sameLevel }
		if slices.ContainsFunc(s.Climbs, isHigh) {
			return
		}
		if s.Climbs, s.asked, s.IsPolishing = nil, nil, true; len(s.Fits) > 0 {
			s.start(s.objective.Axes.FromNormal(s.Best().Z))
		}
		return
	}
	for len(s.Climbs) < abreast && (s.Need == Full || len(s.Climbs) < abreast/2) {
		s.start(s.nextStart())
	}
}

func (s *search) start(place []float64) {
	c, places := s.objective.Start(place)
	s.ask(climb{Climb: c}, places)
	s.Started++
}

// inputs returns the coordinates that changed a prediction at any of the fits.
func (s *search) inputs() []int {
	return list.Filter(order.Natural(s.Dim), func(k int) bool {
		return slices.ContainsFunc(s.Fits, func(f fit) bool { return !slices.Contains(f.Observational, k) })
	})
}

// BestFit faults a run whose draws lie far below the fit that its search found.
var BestFit = check.Check{Name: "best fit", Since: 2, Judge: func(r check.Run) *check.Finding {
	if r.Sample == nil || !r.IsEnding {
		return nil
	}
	state, err := strategy.StateOf[State](r.History, Name)
	switch {
	case err != nil:
		return &check.Finding{Err: err}
	case state.Heaviest == nil || !r.LiesFarBelow(*state.Heaviest):
		return nil
	}
	return &check.Finding{Status: check.Unreliable, Warning: fmt.Sprintf(
		"The final draws lie far below the best fit, whose log-likelihood is %.6g, so they miss the mode that matters. Narrow the priors around that fit.", *state.Heaviest)}
}}
