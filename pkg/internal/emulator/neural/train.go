package neural

import (
	"context"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/emulator/network"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/single"
	"github.com/knothe-maps/knothe/pkg/internal/run/job"
	"github.com/knothe-maps/knothe/pkg/task"
)

const (
	// The mean of two networks errs less than one, and they train side by side.
	members = 2
	// Training takes so many passes over the points, within bounds on its steps.
	passes, leastSteps, mostSteps = 80, 300, 12000
)

var usualPlan = network.Plan{Batch: 96, Rate: 4e-3, Decay: 0.04}

// lesson is the data of all networks' trainings, and where each starts.
type lesson struct {
	network.Data
	Starts []network.Network `json:"starts"`
}

type trainingSpec struct {
	network.Plan
	Member int    `json:"member"`
	Seed   uint64 `json:"seed"`
}

type trained struct {
	Network network.Network `json:"network"`
	Skip    single.Matrix   `json:"skip"`
}

var trainJob = job.Job[lesson, trainingSpec, trained]{Kind: "infer/network", Do: func(ctx context.Context, l lesson, spec trainingSpec) (trained, string, error) {
	n := l.Starts[spec.Member]
	skip, err := n.Train(ctx, l.Data, spec.Plan, rand.New(rand.NewPCG(spec.Seed, 0)))
	return trained{n, skip}, "", err
}}

// trainNetworks standardises the data anew, trains each member of the ensemble as a
// task, and returns the mean of their linear skips.
func (s *Space) trainNetworks(ctx context.Context, fitter task.Fitter, data network.Data, memory *Memory, rng *rand.Rand) (single.Matrix, error) {
	scaling := s.standardise(data, memory.Unit)
	l, plan := lesson{Data: data}, usualPlan
	plan.Steps = min(mostSteps, leastSteps+int(passes*floats.Sum(data.Shares))/plan.Batch)
	// A few new points call for a short and gentle training.
	novelty := min(1, 0.1+6*(max(0, 1-float64(memory.Trained)/float64(len(data.Shares)))))
	plan.Steps, plan.Rate = int(novelty*float64(plan.Steps)), novelty*plan.Rate
	memory.Unit, memory.Trained = scaling.unit, len(data.Shares)
	var specs []trainingSpec
	for k := range members {
		if k < len(memory.Networks) {
			l.Starts = append(l.Starts, scaling.toStandard(memory.Networks[k]))
		} else {
			l.Starts = append(l.Starts, s.newNetwork(k, scaling, data.Outputs.Cols, rng))
		}
		specs = append(specs, trainingSpec{Plan: plan, Member: k, Seed: rng.Uint64()})
	}
	outcomes, err := trainJob.Run(ctx, fitter, []lesson{l}, specs...)
	skip := single.New(data.Inputs.Cols, data.Outputs.Cols)
	memory.Networks = list.Map(outcomes, func(t trained) network.Network {
		n, own := scaling.fromStandard(t.Network, t.Skip)
		single.Add(skip.Data, 1.0/members, own.Data)
		return n
	})
	return skip, err
}
