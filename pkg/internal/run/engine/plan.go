package engine

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"

	"github.com/knothe-maps/knothe/pkg/internal/route/stage"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
)

// plan follows the route until a stage has a round. It returns nil if the run needs none after all, or cannot have one.
func (e *engine) plan(ctx context.Context) (*strategy.Plan, error) {
	const mostChanges = 64
	rng, states, known := rand.New(rand.NewPCG(e.Seed, uint64(len(e.run.Rounds)))), map[string]json.RawMessage{}, len(e.run.Changes)
	var ended []stage.Name
	for change := e.Route.Entry(e.run.History); len(e.run.Changes) < known+mostChanges; {
		if change != nil {
			e.run.Changes = append(e.run.Changes, *change)
		}
		if change = e.Route.Interruption(ctx, e.situation(rng), ended); change != nil {
			continue
		}
		current := e.run.Stage()
		answer, err := e.Route.Stages[current].Next(ctx, e.situation(rng), states)
		if err != nil {
			return nil, err
		}
		maps.Copy(e.run.States, states)
		if answer.Ending != "" {
			change, ended = e.Route.After(ctx, e.situation(rng), answer), append(ended, current)
		}
		if plan := answer.Plan; plan != nil {
			plan.Version, plan.States, plan.Stage, plan.Changes, plan.Then = history.Version, states, current, e.run.Changes[known:], change
			return plan, nil
		}
		if change == nil {
			e.run.IsOutOfRuns = answer.Ending == stage.OutOfRuns
			return nil, nil
		}
		// A check may have been waiting for a detour to end.
		if e.Route.Stages[current].IsDetour {
			e.run.Changes, change = append(e.run.Changes, *change), nil
			if err := e.judge(ctx); err != nil || !e.verdict.GoesOn {
				return nil, err
			}
		}
	}
	return nil, fmt.Errorf("the run's stages go round in a circle: %+v", e.run.Changes[known:known+8])
}
