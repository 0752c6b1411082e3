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
	"github.com/knothe-maps/knothe/pkg/internal/result/check"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
)

const (
	// Name is the strategy's, and that of its phase.
	Name = "search"
	// Above this dimension a quadratic takes too many points.
	mostDim = 20
	// mostWaves bounds a search among very many modes.
	mostWaves = 12
	// A map is sound at the first efficiency, and lost if it is below the second after so many final rounds.
	soundEfficiency, uselessEfficiency, patienceWithMap = 0.3, 0.02, 3
	frugalSoundEfficiency                               = 0.75
)

// Strategy searches once the map fits the modes that it knows. If final rounds stay
// useless it searches before that too, since the top may lie elsewhere.
type Strategy struct {
	// Trainer, where it can be used, gives an emulator on which to climb first.
	Trainer emulate.Trainer
}

// State is the Strategy's.
type State struct {
	IsDone bool `json:"done,omitempty"`
	// WasEarly says that there has been a search before the map was sound.
	WasEarly bool `json:"was_early,omitempty"`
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

// Finished holds a run back until the search is over.
var Finished = check.Check{Name: "search for modes", Judge: func(r check.Run) *check.Finding {
	state, err := strategy.StateOf[State](r.History, Name)
	// The first release searched within its final rounds, and left no state.
	wasSearched := r.Last().Version == 1 && !r.Last().Unfinished
	switch {
	case err != nil:
		return &check.Finding{Err: err}
	case state.IsDone && len(state.Climbs) == 0 || wasSearched || !isDue(r) || r.Sample.ESS < float64(r.Wanted.ESS):
		return nil
	}
	return &check.Finding{Patience: check.Endless, Warning: "The cap on evaluations cut short the search for further modes. " +
		"Run again with a higher max_evaluations (--max-evaluations) to finish it."}
}}

// isDue leaves it to a strategy that is in the middle of its work to know the modes.
func isDue(r check.Run) bool {
	return r.Sample != nil && r.Sample.ESS > 0 && r.Dim <= mostDim && r.Base() == r.LastSampled() && !r.Base().Unfinished
}

// Next implements strategy.Strategy.
func (s Strategy) Next(ctx context.Context, seen strategy.Situation, state *State) (*strategy.Plan, error) {
	if !isDue(seen.Run) {
		return nil, nil
	}
	if !ablation.Uses(ctx, ablation.ModeSearch) {
		state.IsDone = true
		return nil, nil
	}
	hasEnough := seen.Sample.ESS >= float64(seen.Wanted.ESS)
	isSound := seen.Base().Efficiency >= soundEfficiency || hasEnough
	isLost := len(seen.Sample.Finals) >= patienceWithMap && seen.Sample.Efficiency < uselessEfficiency
	if seen.IsFrugal() {
		// A few small rounds say less, and a rough map would pass its own mode's top for a new one.
		isSound, isLost = seen.Base().Efficiency >= frugalSoundEfficiency || hasEnough, isLost && seen.Sample.Spent >= seen.PlainBatch()
	}
	w, wasClimbing := searcher{Situation: seen, State: state, trainer: s.Trainer}, len(state.Climbs) > 0
	err := w.hear()
	// Near the cap, draws come first.
	if seen.MustRush(0) && !hasEnough {
		state.Climbs = nil
		return w.handOver()
	}
	isWanted := !state.IsDone && (isSound || isLost && !state.WasEarly)
	if err == nil && !wasClimbing && !isWanted && state.IsDone {
		err = w.followStrays(ctx)
	}
	for err == nil && len(state.Climbs) == 0 && (isWanted || wasClimbing) && w.wantsWave() {
		err = w.launch(ctx)
	}
	switch {
	case err != nil:
		return nil, err
	case len(state.Climbs) > 0:
		return w.ask(), nil
	case isWanted && !isSound:
		state.WasEarly, state.Waves, state.Fruitless, state.Tried = true, 0, 0, nil
	case isWanted:
		state.IsDone = true
	}
	return w.handOver()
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
	d := history.Design{Phase: history.Final, Aim: s.Goal(), Map: m, Proposal: proposal.Searching(m).With(0.01, proposal.Prior(s.Dim))}
	n := s.Limit(&d, s.PlainBatch())
	return s.Draw(d, n), nil
}
