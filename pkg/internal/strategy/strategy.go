// Package strategy is the seam between the engine and the ways to choose a
// round's points. Each way has a package below this one, and knows no other.
package strategy

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/finite"
	"github.com/knothe-maps/knothe/pkg/internal/result/check"
	"github.com/knothe-maps/knothe/pkg/internal/result/estimate"
	"github.com/knothe-maps/knothe/pkg/internal/route/budget"
	"github.com/knothe-maps/knothe/pkg/internal/route/stage"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/transport/mapfit"
)

// Strategy plans rounds. Its State starts as the zero value and is stored as JSON.
type Strategy[State any] interface {
	// Next may change its state. That and the answer must depend on the arguments alone,
	// which is why a resumed run ends as an undisturbed one does.
	Next(ctx context.Context, seen Situation, state *State) (Answer, error)
}

// Drawer is a Strategy that has draws to offer to a run that ends with too few weighted ones.
type Drawer[State any] interface {
	// Draws returns nil if it has none yet.
	Draws(ctx context.Context, seen Situation, state State) (*estimate.Unweighted, error)
}

// Stateless is the State of a strategy that needs none.
type Stateless struct{}

// Situation is all that a strategy may use.
type Situation struct {
	check.Run
	Verdict check.Verdict
	// Batch, if positive, is the size of a round that the user chose.
	Batch int
	// LeastBatch keeps a pool busy, if the run is to.
	LeastBatch int
	Seed       uint64
	// Rand belongs to the round that is being planned.
	Rand *rand.Rand
	Maps mapfit.Client
}

// Budget says what the round may spend.
func (s Situation) Budget() budget.Budget { return budget.Of(s.Run) }

// Plan is a round before it is evaluated. The engine adds the design's Repeats to the points.
type Plan struct {
	history.Design
	Normal [][]float64
}

// Answer is a plan, or the end of the strategy's stage, or a last plan and then that end.
type Answer struct {
	Plan   *Plan
	Ending stage.Cause
	// Reason explains the ending in a clause for users to read.
	Reason string
}

// Planned is the answer of a strategy that goes on.
func Planned(plan *Plan) Answer { return Answer{Plan: plan} }

// Done ends a stage that has done its job.
func Done(reason string) Answer { return Answer{Ending: stage.Done, Reason: reason} }

// GaveUp ends a stage that cannot do its job.
func GaveUp(reason string) Answer { return Answer{Ending: stage.GaveUp, Reason: reason} }

// OutOfRuns ends a stage for the sake of the final draws.
func OutOfRuns() Answer {
	return Answer{Ending: stage.OutOfRuns, Reason: "the cap on evaluations was near"}
}

// After puts a last round before an ending. The plan may be nil.
func (a Answer) After(plan *Plan) Answer {
	a.Plan = plan
	return a
}

// Entry is a strategy whose state is kept in the history.
type Entry struct {
	// Name is stored with its rounds and its state, so it must never change.
	Name string
	// Next adds the states that have changed to a map.
	Next func(ctx context.Context, seen Situation, changed map[string]json.RawMessage) (Answer, error)
	// Draws is nil unless the strategy is a Drawer.
	Draws func(context.Context, Situation) (*estimate.Unweighted, error)
}

// Named returns a strategy's entry.
func Named[State any](name string, s Strategy[State]) Entry {
	entry := Entry{Name: name, Next: func(ctx context.Context, seen Situation, changed map[string]json.RawMessage) (Answer, error) {
		state, err := StateOf[State](seen.History, name)
		if err != nil {
			return Answer{}, err
		}
		before, err := encode(name, state)
		if err != nil {
			return Answer{}, err
		}
		answer, err := s.Next(ctx, seen, &state)
		if err != nil {
			return Answer{}, err
		}
		after, err := encode(name, state)
		if !bytes.Equal(before, after) {
			changed[name] = after
		}
		if answer.Plan != nil {
			answer.Plan.Strategy = name
		}
		return answer, err
	}}
	if drawer, ok := s.(Drawer[State]); ok {
		entry.Draws = func(ctx context.Context, seen Situation) (*estimate.Unweighted, error) {
			state, err := StateOf[State](seen.History, name)
			if err != nil {
				return nil, err
			}
			return drawer.Draws(ctx, seen, state)
		}
	}
	return entry
}

// HelpedBy lets another strategy plan those rounds that it can. Its endings do not end the stage.
func (e Entry) HelpedBy(helper Entry) Entry {
	own := e.Next
	e.Next = func(ctx context.Context, seen Situation, changed map[string]json.RawMessage) (Answer, error) {
		if answer, err := helper.Next(ctx, seen, changed); err != nil || answer.Plan != nil {
			return Planned(answer.Plan), err
		}
		return own(ctx, seen, changed)
	}
	return e
}

func encode[State any](name string, state State) (json.RawMessage, error) {
	text, err := finite.Marshal(&state)
	if err != nil {
		return nil, fmt.Errorf("cannot store the state of %s: %w", name, err)
	}
	return text, nil
}

// StateOf returns a strategy's latest state. It is for that strategy and its own checks.
func StateOf[State any](h *history.History, name string) (state State, err error) {
	if stored := h.States[name]; stored != nil {
		if err := json.Unmarshal(stored, &state); err != nil {
			return state, fmt.Errorf("the stored state of %s: %w: %w", name, artifact.ErrDamaged, err)
		}
	}
	return state, nil
}
