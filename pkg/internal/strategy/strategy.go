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
	"github.com/knothe-maps/knothe/pkg/internal/result/check"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/transport/mapfit"
)

// Strategy plans rounds. Its State starts as the zero value and is stored as JSON.
type Strategy[State any] interface {
	// Next returns the next round, or nil to leave it to the strategies further
	// down the list. It may change its state either way. Both must depend on the
	// arguments alone, which is why a resumed run ends as an undisturbed one does.
	// The rounds so far may be any strategy's.
	Next(ctx context.Context, seen Situation, state *State) (*Plan, error)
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

// Plan is a round before it is evaluated. The engine adds the design's Repeats to the points.
type Plan struct {
	history.Design
	Normal [][]float64
}

// Entry is a strategy in a list.
type Entry struct {
	// Name is stored with its rounds and its state, so it must never change.
	Name string
	// Next returns the new state too, if it has changed.
	Next func(context.Context, Situation) (*Plan, json.RawMessage, error)
}

// Named returns a strategy's entry.
func Named[State any](name string, s Strategy[State]) Entry {
	return Entry{Name: name, Next: func(ctx context.Context, seen Situation) (*Plan, json.RawMessage, error) {
		state, err := StateOf[State](seen.History, name)
		if err != nil {
			return nil, nil, err
		}
		before, err := json.Marshal(state)
		if err != nil {
			return nil, nil, err
		}
		plan, err := s.Next(ctx, seen, &state)
		if err != nil {
			return nil, nil, err
		}
		after, err := json.Marshal(state)
		if bytes.Equal(before, after) {
			after = nil
		}
		return plan, after, err
	}}
}

// StateOf returns a strategy's latest state.
func StateOf[State any](h *history.History, name string) (state State, err error) {
	if stored := h.States[name]; stored != nil {
		if err := json.Unmarshal(stored, &state); err != nil {
			return state, fmt.Errorf("the stored state of %s: %w: %w", name, artifact.ErrDamaged, err)
		}
	}
	return state, nil
}
