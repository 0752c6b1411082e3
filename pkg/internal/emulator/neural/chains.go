package neural

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/single"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/run/job"
	"github.com/knothe-maps/knothe/pkg/internal/sample/hmc"
	"github.com/knothe-maps/knothe/pkg/task"
)

// chainsPerTask fill a matrix product's tiles, and share the tuning of a step.
const chainsPerTask = 96

type sweep struct {
	Posterior posterior     `json:"posterior"`
	Beta      float64       `json:"beta"`
	Root      single.Matrix `json:"root"`
	Places    single.Matrix `json:"places"`
}

type sweepSpec struct {
	hmc.Plan
	From int    `json:"from"`
	To   int    `json:"to"`
	Seed uint64 `json:"seed"`
}

type swept struct {
	Places single.Matrix `json:"places"`
	Step   float64       `json:"step"`
}

var sweepJob = job.Job[sweep, sweepSpec, swept]{Kind: "infer/chains", Do: func(ctx context.Context, s sweep, spec sweepSpec) (swept, string, error) {
	places := s.Places.Slice(spec.From, spec.To)
	step, err := hmc.Move(ctx, s.Posterior.newPass(places.Rows).tempered(s.Beta), places, s.Root, spec.Plan, rand.New(rand.NewPCG(spec.Seed, 0)))
	return swept{places, step}, "", err
}}

// Handlers train the networks and move the chains.
var Handlers = []job.Handler{trainJob.Handler(), sweepJob.Handler(), annealJob.Handler(), mixingJob.Handler()}

// Tuning carries over from one set of chains to the next.
type Tuning struct {
	Step   float64 `json:"step,omitempty"`
	Length float64 `json:"length,omitempty"`
}

// Chains stand on an emulator's tempered posterior.
type Chains struct {
	*Emulator
	places single.Matrix
	// Memory is the highest correlation of a coordinate with its start, beyond what chance gives.
	Memory float64
}

// ErrStuck is the error for an emulator so wild that no chain can move on it.
var ErrStuck = errors.New("no chain can move on the emulator")

// Start puts a chain at each of some points of the history.
func (e *Emulator) Start(h *history.History, points []history.Point) *Chains {
	coordinates := single.Join(e.space.coordinates(h, points))
	return &Chains{Emulator: e, places: single.FromRows(kernel.Mul(double(coordinates), e.subspace.T()).AllRows())}
}

// Move goes on, for at most so many sweeps, until the chains have forgotten their start and stopped drifting.
func (c *Chains) Move(ctx context.Context, fitter task.Fitter, beta float64, mostSweeps int, tuning *Tuning, rng *rand.Rand) error {
	const forgotten, shortest, longest = 0.1, 1.5, 40
	start := c.places
	if tuning.Step == 0 {
		*tuning = Tuning{Step: 0.2, Length: shortest}
	}
	for sweeps := 1; sweeps <= mostSweeps; sweeps++ {
		before := c.places
		if err := c.sweep(ctx, fitter, beta, tuning, rng); err != nil {
			return err
		}
		correlation, drift := compare(before, c.places)
		if correlation > 0.25 {
			tuning.Length = min(longest, 1.7*tuning.Length, 120*tuning.Step+shortest)
		} else if correlation < 0.02 {
			tuning.Length = max(shortest, tuning.Length/1.3)
		}
		c.Memory, _ = compare(start, c.places)
		if c.Memory < forgotten && (drift < forgotten || correlation < forgotten && sweeps > 1) {
			break
		}
	}
	return nil
}

// metric returns the tempered posterior's mean curvature where the chains stand, and its inverse Cholesky factor.
func (c *Chains) metric(beta float64, rng *rand.Rand) (precision, root kernel.Matrix, err error) {
	sample := c.places.Slice(0, min(c.places.Rows, 360))
	probes := c.probes(sample, rng)
	if probes.Rows == 0 {
		return precision, root, ErrStuck
	}
	precision = kernel.Gram(probes.T())
	floats.Scale(beta/float64(probes.Rows), precision.Data)
	c.addPriorPrecision(precision, sample)
	if root = precision.Clone(); !kernel.InvertCholesky(root) {
		return precision, root, ErrStuck
	}
	return precision, root, nil
}

func (c *Chains) sweep(ctx context.Context, fitter task.Fitter, beta float64, tuning *Tuning, rng *rand.Rand) error {
	const trajectories = 12
	_, root, err := c.metric(beta, rng)
	if err != nil {
		return err
	}
	var specs []sweepSpec
	n, tasks := c.places.Rows, (c.places.Rows+chainsPerTask-1)/chainsPerTask
	for k := range tasks {
		specs = append(specs, sweepSpec{hmc.Plan{Trajectories: trajectories, Step: tuning.Step, Length: tuning.Length}, k * n / tasks, (k + 1) * n / tasks, rng.Uint64()})
	}
	outcomes, err := sweepJob.Run(ctx, fitter, []sweep{{c.posterior, beta, single.FromRows(root.AllRows()), c.places}}, specs...)
	if err != nil {
		return err
	}
	c.places.Data = slices.Concat(list.Map(outcomes, func(s swept) []float32 { return s.Places.Data })...)
	tuning.Step = max(1e-4, stat.GeometricMean(list.Map(outcomes, func(s swept) float64 { return s.Step }), nil))
	return nil
}

// compare returns the highest correlation of a coordinate between two sets of places, and
// the largest shift of a mean in standard deviations. Each is less what chance would give.
func compare(before, after single.Matrix) (correlation, drift float64) {
	first, second := before.T().Double(), after.T().Double()
	for j := range first {
		mean, sd := stat.MeanStdDev(second[j], nil)
		if r := stat.Correlation(first[j], second[j], nil); r > correlation {
			correlation = r
		}
		drift = max(drift, math.Abs(stat.Mean(first[j], nil)-mean)/sd)
	}
	chance := math.Sqrt(2 * math.Log(float64(len(first)+1)) / float64(after.Rows))
	return max(0, correlation-chance), max(0, drift-2*chance)
}

// Draws returns the chains' points in normal coordinates, and the emulator's log-likelihood there, up to a constant.
func (c *Chains) Draws(rng *rand.Rand) (normal [][]float64, logLikelihoods []float64) {
	logLikelihoods = make([]float64, c.places.Rows)
	c.newPass(c.places.Rows).forward(c.places, logLikelihoods)
	return c.complete(c.places, rng), logLikelihoods
}

// Informed returns the directions that the data inform, in normal coordinates. It has no rows if the chains are too few to tell.
func (c *Chains) Informed(rng *rand.Rand) kernel.Matrix {
	const mostRank, mostNumbers, leastCurvature = 256, 1 << 21, 0.05
	probes := c.probes(c.places.Slice(0, min(c.places.Rows, 360)), rng)
	if probes.Rows == 0 || c.places.Rows < 16 {
		return kernel.Matrix{}
	}
	place := single.FromRows([][]float64{double(c.places).ColumnMeans()}).Data
	for _, h := range c.Hierarchies {
		h.uncentreGradients(place, probes)
	}
	axes := kernel.PrincipalRows(probes, max(1, min(mostRank, mostNumbers/c.space.Dim)), leastCurvature*float64(probes.Rows))
	directions := kernel.New(axes.Rows, c.space.Dim)
	c.space.basis.Move(directions, kernel.Mul(axes, c.subspace))
	return kernel.Orthonormal(directions)
}
