// Package ensemble serves large problems whose normal approximation has draws that miss the data. It moves
// each draw along the directions that the data inform until it fits, which takes a few runs.
package ensemble

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/emulator/linear"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
	"github.com/knothe-maps/knothe/pkg/internal/result/estimate"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
)

// A member's squared distance from its aim, for each informed direction, at which it fits, and at which it may still serve.
const fitting, serving = 0.2, 2

// Strategy spends a cap on as many unweighted draws as it can.
type Strategy struct{ *linear.Space }

// State is the Strategy's.
type State struct {
	// Taught counts the rounds that the members' model rests on. Further ones make a new ensemble.
	Taught  int      `json:"taught"`
	Members []member `json:"members,omitempty"`
	// Fall is the usual factor by which a step shrinks a member's distance.
	Fall float64 `json:"fall,omitempty"`
}

// UsualRuns is what a member is expected to take before any has fitted.
func UsualRuns(rank float64) float64 { return min(5.5, 3.6+rank/22) }

// Next implements strategy.Strategy.
func (s Strategy) Next(ctx context.Context, seen strategy.Situation, state *State) (strategy.Answer, error) {
	m, err := s.Fit(ctx, seen.History, len(seen.Rounds))
	if errors.Is(err, linear.ErrNoSlope) {
		return strategy.GaveUp(err.Error()), nil
	} else if err != nil {
		return strategy.Answer{}, err
	}
	if taught := list.Count(seen.Rounds, linear.Teaches); taught != state.Taught {
		*state = State{Taught: taught}
	}
	t := turn{round: round{Situation: seen}, State: state, model: m, goal: fitting * max(m.Rank(), 1), progress: map[int]progress{}}
	moving, err := t.hear(ctx)
	if err != nil {
		return strategy.Answer{}, err
	}
	// Members that the room cannot finish wait, the last first, since a choice by their distances would favour a part of the posterior.
	spare := float64(seen.Room())
	for _, i := range moving {
		if spare >= 1 {
			t.advance(i)
		}
		spare -= t.runsToCome(state.Members[i].Distance)
	}
	count := min(int(spare/t.runsPerMember(moving)), estimate.MostDraws(strategy.LargestRound, seen.Dim))
	settled := list.Filter(order.Natural(len(state.Members)), func(i int) bool { return state.Members[i].IsSettled && state.Members[i].hasStarted() })
	// A few late members would take as many rounds as all the others.
	if count > len(state.Members)/7 || len(t.normal)+len(settled) == 0 {
		state.recruit(&t.round, m, max(1, count))
	} else if 2*len(moving) <= len(state.Members) {
		// What is left makes the poorest fits better. A few stragglers are not worth rounds of their own.
		if 8*len(moving) <= len(state.Members) {
			spare = float64(seen.Room() - len(t.normal))
		}
		for _, i := range list.First(order.FallingBy(settled, func(i int) float64 { return state.Members[i].Distance }), max(0, int(spare))) {
			if t.progress[i], err = follow(ctx, seen.History, m, state.Members[i]); err != nil {
				return strategy.Answer{}, err
			}
			t.advance(i)
		}
	}
	return strategy.Planned(t.plan()), nil
}

// turn is one of the Strategy.
type turn struct {
	round
	*State
	model *linear.Model
	// goal is the distance at which a member fits.
	goal     float64
	progress map[int]progress
}

// hear takes in the last round, and returns the members that need another.
func (t *turn) hear(ctx context.Context) (moving []int, err error) {
	const usualFall, leastFall, mostFall = 12, 1.5, 30
	var falls []float64
	for i := range t.Members {
		own := &t.Members[i]
		if own.IsSettled {
			continue
		}
		if t.progress[i], err = follow(ctx, t.History, t.model, *own); err != nil {
			return nil, err
		}
		distance := min(t.progress[i].distance, math.MaxFloat64)
		if own.Distance > t.goal && distance != own.Distance {
			falls = append(falls, own.Distance/distance)
		}
		own.Distance = distance
		if own.IsSettled = !own.hasStarted() || distance < t.goal || len(own.Points) >= mostRuns; !own.IsSettled {
			moving = append(moving, i)
		}
	}
	if t.Fall = cmp.Or(t.Fall, usualFall); 4*len(falls) > len(t.Members) {
		t.Fall = max(leastFall, min(mostFall, slices.Sorted(slices.Values(falls))[len(falls)/2]))
	}
	return moving, nil
}

func (t *turn) advance(i int) {
	own, p := &t.Members[i], t.progress[i]
	own.Points, own.IsSettled = append(own.Points, t.ask(t.model.Moved(p.best.Z, p.step))), false
}

func (t *turn) runsToCome(distance float64) float64 {
	const most = mostRuns / 2
	return min(most, max(1.2, 0.5+math.Log(distance/t.goal)/math.Log(t.Fall)))
}

// runsPerMember is what a new one is likely to take.
func (t *turn) runsPerMember(moving []int) float64 {
	if len(t.Members) == 0 {
		return UsualRuns(t.model.Rank())
	}
	runs := floats.Sum(list.Map(t.Members, func(own member) float64 { return float64(len(own.Points)) }))
	for _, i := range moving {
		runs += t.runsToCome(t.Members[i].Distance) - 1
	}
	return max(1, runs/float64(len(t.Members)))
}

// recruit starts members in opposite pairs, whose errors in the mean largely cancel.
func (s *State) recruit(r *round, m *linear.Model, count int) {
	var own member
	var z []float64
	for i := range count {
		if own.IsMirrored = i%2 == 1; own.IsMirrored {
			floats.Scale(-1, z)
		} else {
			own.Seed, z = r.Rand.Uint64()|1, kernel.Normal(1, r.Dim, r.Rand).Data
		}
		own.Points = []int{r.ask(start(m, own.aim(len(m.Gains)), z))}
		s.Members = append(s.Members, own)
	}
}

// Draws implements strategy.Drawer with the members that fit, or with the better half if fewer do.
func (s Strategy) Draws(ctx context.Context, seen strategy.Situation, state State) (*estimate.Unweighted, error) {
	m, err := s.Fit(ctx, seen.History, len(seen.Rounds))
	if errors.Is(err, linear.ErrNoSlope) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	var best, starts []history.Point
	var distances []float64
	for _, own := range state.Members {
		p, err := follow(ctx, seen.History, m, own)
		if err != nil {
			return nil, err
		}
		if p.hasStarted() {
			best, distances, starts = append(best, p.best), append(distances, p.distance), append(starts, seen.Points[own.Points[0]])
		}
	}
	const fewest = 4
	if len(best) < fewest {
		return s.Approximation(ctx, seen.History, len(seen.Rounds), starts, seen.Wanted.ESS, seen.Rand)
	}
	fit := list.Count(distances, func(distance float64) bool { return distance < serving*max(m.Rank(), 1) })
	// Those that were left waiting, after the last that fits, have not been tried.
	tried := len(best)
	for fit >= fewest && !(distances[tried-1] < serving*max(m.Rank(), 1)) {
		tried--
	}
	kept := order.Rising(distances[:tried])[:max(fit, (tried+1)/2)]
	slices.Sort(kept)
	u, err := offer(ctx, seen, m, list.Pick(best, kept), state.pairedStarts(seen.History))
	if lost := len(state.Members) - len(best) + tried - fit; err == nil && 5*lost > lost+fit {
		u.Warning += fmt.Sprintf(" Of %d draws, %d could not be made to fit, so a part of the posterior may be missing.", lost+fit, lost)
	}
	return u, err
}

// pairedStarts returns the first runs of opposite members.
func (s State) pairedStarts(h *history.History) (pairs [][]history.Point) {
	for i, own := range s.Members {
		if own.IsMirrored && i > 0 && h.Holds(own.Points[:1]) {
			pairs = append(pairs, list.Pick(h.Points, []int{s.Members[i-1].Points[0], own.Points[0]}))
		}
	}
	return pairs
}

// offer states the accuracy of fitted draws by how far their starts were from fitting.
func offer(ctx context.Context, seen strategy.Situation, m *linear.Model, draws []history.Point, starts [][]history.Point) (*estimate.Unweighted, error) {
	bias, err := m.Bias(ctx, seen.History, starts, history.Normals(draws))
	if err != nil {
		return nil, err
	}
	u := &estimate.Unweighted{
		Source: estimate.FromEnsemble, Points: draws, Accuracy: math.Hypot(bias, estimate.SamplingError(len(draws))),
		Warning: fmt.Sprintf("The %d draws were each fitted to the data and run, but not weighed. So they are approximate, and give no log evidence.", len(draws)),
	}
	u.Map, err = m.Map()
	return u, err
}
