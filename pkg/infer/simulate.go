package infer

import (
	"context"
	"fmt"
	"math/rand/v2"

	"github.com/knothe-maps/knothe/pkg/internal/flow"
)

// simulationRound is fixed, so that a longer simulation starts with the same points.
const simulationRound = 4096

// Simulate evaluates the model at n independent draws from the prior. They are
// the first n of any longer simulation with the same seed. Of the options it
// uses Seed, Progress and Backend.
func Simulate(ctx context.Context, problem Problem, n int, options Options) ([]Point, error) {
	if n < 1 {
		return nil, fmt.Errorf("a simulation needs at least one draw, not %d", n)
	}
	if problem.Predict != nil && problem.Observe == nil {
		problem.Observe = func(_, _ []float64) float64 { return 0 }
	}
	plain := Options{Seed: options.Seed, MaxEvaluations: n, Backend: options.Backend}
	if options.Progress != nil {
		plain.Progress = func(p Progress) {
			p.Phase, p.Remaining = "simulate", n-p.Evaluations
			options.Progress(p)
		}
	}
	r, err := newRun(ctx, problem, plain, tempering{})
	for index := 0; err == nil && r.room() > 0; index++ {
		if index == r.ledger.Len() {
			s := state{Phase: exploring, Map: flow.Identity(r.dim), Proposal: r.priorProposal()}
			err = r.store(ctx, draft{state: s, normal: s.Map.Sample(simulationRound, rand.New(rand.NewPCG(r.Seed, uint64(index))))})
		}
		if err == nil {
			err = r.evaluate(ctx, index)
		}
	}
	if err != nil {
		return nil, err
	}
	return r.allPoints(), nil
}
