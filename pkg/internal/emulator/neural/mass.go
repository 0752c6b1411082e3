package neural

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/single"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/run/job"
	"github.com/knothe-maps/knothe/pkg/internal/sample/hmc"
	"github.com/knothe-maps/knothe/pkg/task"
)

// annealing leads from a normal density to the emulator's posterior. Root·Rootᵀ inverts its Precision.
type annealing struct {
	Posterior posterior     `json:"posterior"`
	Mean      []float32     `json:"mean"`
	Root      single.Matrix `json:"root"`
	Precision single.Matrix `json:"precision"`
}

type annealingSpec struct {
	Chains       int     `json:"chains"`
	Temperatures int     `json:"temperatures"`
	Step         float64 `json:"step"`
	Seed         uint64  `json:"seed"`
}

var annealJob = job.Job[annealing, annealingSpec, kernel.Matrix]{Kind: "infer/mass", Do: func(ctx context.Context, a annealing, spec annealingSpec) (kernel.Matrix, string, error) {
	logWeights, err := a.run(ctx, spec)
	return kernel.Wrap(1, len(logWeights), logWeights), "", err
}}

// run is annealed importance sampling (Neal, 2001). Its weights lack the normal density's constant.
func (a annealing) run(ctx context.Context, spec annealingSpec) ([]float64, error) {
	const length = 1.3
	rng, n, dim := rand.New(rand.NewPCG(spec.Seed, 0)), spec.Chains, len(a.Mean)
	places := single.Mul(single.FromRows(kernel.Normal(n, dim, rng).AllRows()), a.Root)
	for _, place := range rowsOf(places) {
		single.Add(place, 1, a.Mean)
	}
	target, centred, pull := a.Posterior.newPass(n).tempered(1), single.New(n, dim), single.New(n, dim)
	// bridge also leaves the log of the target over the normal density in logRatios.
	logRatios, share := make([]float64, n), 0.0
	bridge := func(at single.Matrix, logDensity []float64, gradient single.Matrix) {
		target(at, logDensity, gradient)
		copy(centred.Data, at.Data)
		for _, row := range rowsOf(centred) {
			single.Add(row, -1, a.Mean)
		}
		single.MulTo(pull, centred, a.Precision)
		for i := range n {
			logRatios[i] = logDensity[i] + single.Dot(centred.Row(i), pull.Row(i))/2
			logDensity[i] -= (1 - share) * logRatios[i]
		}
		multiply(gradient.Data, float32(share))
		single.Add(gradient.Data, float32(share-1), pull.Data)
	}
	logWeights := make([]float64, n)
	for k := 1; k <= spec.Temperatures; k++ {
		bridge(places, make([]float64, n), single.New(n, dim))
		// The weights vary most near the normal density, whose tails reach where the target has none.
		next := math.Pow(float64(k)/float64(spec.Temperatures), 2)
		for i, logRatio := range logRatios {
			if logWeights[i] += (next - share) * logRatio; math.IsNaN(logWeights[i]) {
				logWeights[i] = math.Inf(-1)
			}
		}
		share = next
		if _, err := hmc.Move(ctx, bridge, places, a.Root, hmc.Plan{Trajectories: 1, Step: spec.Step, Length: length}, rng); err != nil {
			return nil, err
		}
	}
	return logWeights, nil
}

// LogMass returns the log of the integral of the prior times the emulator's likelihood, and its variance. It anneals
// from the normal density with the chains' mean and curvature, more slowly for as long as the weights are uneven.
func (c *Chains) LogMass(ctx context.Context, fitter task.Fitter, tuning Tuning, rng *rand.Rand) (logMass, variance float64, err error) {
	const chains, fewest, most, evenEfficiency = 48, 64, 1024, 0.3
	precision, root, err := c.metric(1, rng)
	if err != nil {
		return 0, 0, err
	}
	a := annealing{Posterior: c.posterior, Mean: single.FromRows([][]float64{double(c.places).ColumnMeans()}).Data,
		Root: single.FromRows(root.AllRows()), Precision: single.FromRows(precision.AllRows())}
	for temperatures := fewest; ; temperatures *= 4 {
		outcomes, err := annealJob.Run(ctx, fitter, []annealing{a},
			annealingSpec{chains, temperatures, tuning.Step, rng.Uint64()}, annealingSpec{chains, temperatures, tuning.Step, rng.Uint64()})
		if err != nil {
			return 0, 0, err
		}
		logWeights := slices.Concat(list.Map(outcomes, func(m kernel.Matrix) []float64 { return m.Data })...)
		ess := weights.ESS(logWeights)
		if isEven := ess > evenEfficiency*float64(len(logWeights)); !isEven && temperatures < most {
			continue
		} else if ess == 0 {
			return 0, 0, ErrStuck
		}
		logMass = weights.LogMean(logWeights)
		for j := range root.Rows {
			logMass += math.Log(root.At(j, j))
		}
		// A few heavy weights hide their own error. That of log-normal ones with the same scatter does not.
		scatter := stat.Variance(list.Filter(logWeights, func(v float64) bool { return v > floats.Max(logWeights)-30 }), nil)
		return logMass, max(weights.RelativeVariance(logWeights), min(math.Expm1(scatter)/float64(len(logWeights)), scatter)), nil
	}
}
