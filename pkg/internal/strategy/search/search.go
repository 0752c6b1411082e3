// Package search looks for the modes that tempering lost, once there are final
// draws. It climbs from outlying points in waves, and ends with a final round
// from a map that has the new modes too.
package search

import (
	"context"
	"slices"

	"github.com/knothe-maps/knothe/internal/ablation"
	"github.com/knothe-maps/knothe/pkg/internal/emulator/emulate"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/optimise/modes"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
)

const (
	// Name is the strategy's, and that of its phase.
	Name = "search"
	// mostWaves bounds a search among very many modes.
	mostWaves = 12
)

// Scope is how much a search looks at.
type Scope int

const (
	// Thorough is the search that a run needs once, when its map fits the modes that it knows.
	Thorough Scope = iota
	// Early is the same while final rounds are still useless, since the top may lie elsewhere.
	Early
	// Strays climbs only from the points that the checks complain of.
	Strays
)

// Strategy needs final draws with some weight.
type Strategy struct {
	Scope Scope
	// Trainer, where it can be used, gives an emulator on which to climb first.
	Trainer emulate.Trainer
}

// State is the Strategy's.
type State struct {
	IsDone bool `json:"done,omitempty"`
	// Core is the number of points that look for a peak within the draws, and HasHeardCore says that they are in.
	Core         int  `json:"core,omitempty"`
	HasHeardCore bool `json:"heard_core,omitempty"`
	// Climbs are under way, and Asked is the number of points that each had in the last round.
	Climbs []modes.Climb `json:"climbs,omitempty"`
	Asked  []int         `json:"asked,omitempty"`
	// Found are the new modes, however light.
	Found []modes.Mode `json:"found,omitempty"`
	// Tried are the points that climbs have started from.
	Tried [][]float64 `json:"tried,omitempty"`
	// Hills are where the emulator promised a mode that the model did not show.
	Hills [][]float64 `json:"hills,omitempty"`
	// Waves counts them all, and Fruitless those since the last that found a heavy mode.
	Waves     int `json:"waves,omitempty"`
	Fruitless int `json:"fruitless,omitempty"`
}

// Next implements strategy.Strategy.
func (s Strategy) Next(ctx context.Context, seen strategy.Situation, state *State) (strategy.Answer, error) {
	if state.IsDone = state.IsDone || !ablation.Uses(ctx, ablation.ModeSearch); state.IsDone && s.Scope != Strays && len(state.Climbs) == 0 {
		return strategy.Done("no further mode was found"), nil
	}
	w, wasClimbing := searcher{Situation: seen, State: state, trainer: s.Trainer}, len(state.Climbs) > 0
	err := w.hear()
	// Near the cap, draws come first.
	if !seen.Budget().Affords(0) && seen.Sample.ESS < float64(seen.Wanted.ESS) {
		state.Climbs = nil
		plan, err := w.handOver()
		return strategy.OutOfRuns().After(plan), err
	}
	if err == nil && !wasClimbing && s.Scope == Thorough {
		if plan := w.askCore(ctx); plan != nil {
			return strategy.Planned(plan), nil
		}
		err = w.hearCore()
	}
	if err == nil && !wasClimbing && s.Scope == Strays {
		err = w.followStrays(ctx)
	}
	for err == nil && len(state.Climbs) == 0 && (s.Scope != Strays || wasClimbing) && w.wantsWave() {
		err = w.launch(ctx)
	}
	switch {
	case err != nil:
		return strategy.Answer{}, err
	case len(state.Climbs) > 0:
		return strategy.Planned(w.ask()), nil
	case s.Scope == Early:
		state.Waves, state.Fruitless, state.Tried = 0, 0, nil
	default:
		state.IsDone = true
	}
	plan, err := w.handOver()
	if plan == nil {
		return strategy.Done("no further mode was found"), err
	}
	return strategy.Done("a further mode was found").After(plan), nil
}

func (s searcher) ask() *strategy.Plan {
	asked := list.Map(s.Climbs, func(c modes.Climb) [][]float64 { return c.Ask(s.Rand) })
	s.Asked = list.Map(asked, func(points [][]float64) int { return len(points) })
	return &strategy.Plan{
		Design: history.Design{Phase: Name, Aim: s.Goal(), Map: s.Base().Map, Origin: history.Chosen, Unfinished: true},
		Normal: slices.Concat(asked...),
	}
}

// handOver returns a final round that tries the heavy new modes, or nil if there is none.
func (s searcher) handOver() (*strategy.Plan, error) {
	heavy := list.Filter(s.Found, s.isHeavy)
	if s.Found, s.Asked = nil, nil; len(heavy) == 0 {
		return nil, nil
	}
	m, err := s.mapWith(s.Base().Map, heavy)
	if err != nil {
		return nil, err
	}
	d := history.Design{Phase: history.Final, NewMode: true, Aim: s.Goal(), Map: m, Proposal: proposal.Searching(m).With(0.01, proposal.Prior(s.Dim))}
	n := s.Limit(&d, s.PlainBatch())
	return s.Draw(d, n), nil
}
