package neural

import (
	"context"
	"math"
	"math/rand/v2"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/single"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/run/job"
	"github.com/knothe-maps/knothe/pkg/internal/sample/hmc"
	"github.com/knothe-maps/knothe/pkg/internal/sample/rhat"
	"github.com/knothe-maps/knothe/pkg/task"
)

// MixingChains is the number that test an emulator's posterior for further modes and slow directions.
const MixingChains = 24

// mixingJob cools chains to the posterior from a temperature, and returns their R-hat there. While that is high they
// go on for longer, which mends it for a slow direction, but not for modes that lie apart.
var mixingJob = job.Job[sweep, sweepSpec, float64]{Kind: "infer/mixing", Do: func(ctx context.Context, s sweep, spec sweepSpec) (float64, string, error) {
	const cooling, warming, kept, longest, mixed = 4, 4, 20, 9, 1.15
	rng, pass := rand.New(rand.NewPCG(spec.Seed, 0)), s.Posterior.newPass(s.Places.Rows)
	move := func(beta float64, times int) error {
		for range times {
			step, err := hmc.Move(ctx, pass.tempered(beta), s.Places, s.Root, spec.Plan, rng)
			if err != nil {
				return err
			}
			spec.Step = max(step, spec.Step/2, 1e-4)
		}
		return nil
	}
	for k := range cooling + warming {
		if err := move(math.Pow(s.Beta, float64(max(0, cooling-k))/cooling), 1); err != nil {
			return 0, "", err
		}
	}
	for stride := 1; ; stride *= 3 {
		var trace []single.Matrix
		for range kept {
			if err := move(1, stride); err != nil {
				return 0, "", err
			}
			trace = append(trace, s.Places.Clone())
		}
		worst := rhat.Worst(s.Places.Rows, kept, s.Places.Cols, func(chain, step, k int) float64 { return float64(trace[step].Row(chain)[k]) })
		if worst < mixed || stride >= longest {
			return worst, "", nil
		}
	}
}}

// RHat is that of a few long chains, which start at the points and are first heated. They use the metric of the chains that stand on the posterior.
func (c *Chains) RHat(ctx context.Context, fitter task.Fitter, h *history.History, starts []history.Point, tuning Tuning, rng *rand.Rand) (float64, error) {
	const hottest, trajectories = 0.1, 8
	_, root, err := c.metric(1, rng)
	if err != nil {
		return 0, err
	}
	outcomes, err := mixingJob.Run(ctx, fitter, []sweep{{c.posterior, hottest, single.FromRows(root.AllRows()), c.Start(h, starts).places}},
		sweepSpec{Plan: hmc.Plan{Trajectories: trajectories, Step: tuning.Step, Length: tuning.Length}, Seed: rng.Uint64()})
	if err != nil {
		return 0, err
	}
	return outcomes[0], nil
}
