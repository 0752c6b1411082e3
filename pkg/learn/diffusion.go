package learn

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/internal/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/normal"
	"github.com/knothe-maps/knothe/pkg/layer"
	"github.com/knothe-maps/knothe/pkg/sdp"
	"github.com/knothe-maps/knothe/pkg/task"
)

const (
	layerFloor   = 0.02
	layerPenalty = 0.3
	// The solver's gap is about the square root of what it leaves to gain.
	layerTolerance  = 1e-2
	layerIterations = 300
)

// stack is the outcome of Algorithm 1.
type stack struct {
	layers []layer.Layer
	// curve[ℓ] is the held-out log-likelihood with ℓ layers, of which kept are worth keeping.
	curve    []float64
	kept     int
	warnings []string
}

// layerSpec asks for one sum-of-squares layer. The fit's data are its points.
type layerSpec struct {
	Given   int     `json:"given"`
	Rank    int     `json:"rank"`
	Degree  int     `json:"degree"`
	Random  bool    `json:"random"`
	Penalty float64 `json:"penalty"`
	Seed    uint64  `json:"seed"`
}

// diffuse is the paper's Algorithm 1, with the first fold for validation. Each
// layer is fitted to the training points after they have diffused for a shorter
// time than the last, and been pulled back through the earlier layers.
func (r *run) diffuse(ctx context.Context, points [][]float64, start float64) (*stack, error) {
	training, held := split(points, r.fold, 0)
	first := conditionalLogProb(held, make([]float64, len(held)), r.given)
	best, logDet := first, make([]float64, len(held))
	s := &stack{curve: []float64{start}}
	unsolved := 0
	for l := 1; r.Diffusion.continues(l, s.kept); l++ {
		next, status, err := r.nextLayer(ctx, training, s.layers)
		if err != nil {
			return nil, err
		}
		if status != sdp.Solved {
			unsolved++
		}
		var added []float64
		if held, added, err = next.Pullback(held); err != nil {
			return nil, err
		}
		floats.Add(logDet, added)
		logProb := conditionalLogProb(held, logDet, r.given)
		s.layers, s.curve = append(s.layers, next.Layers()...), append(s.curve, start+stat.Mean(logProb, nil)-stat.Mean(first, nil))
		if s.curve[l] > s.curve[s.kept] {
			s.kept, best = l, logProb
		}
		r.report(Progress{Stage: "layers", Done: l, LogLikelihood: s.curve[s.kept]})
	}
	// The points are single networks' residuals. Their average is better than
	// any of them, so layers that barely help the one would harm the other.
	if r.Preconditioner == Networks && !clearlyBetter(best, first, 3) {
		s.kept = 0
	}
	if s.kept > 0 && unsolved > 0 {
		s.warnings = append(s.warnings, fmt.Sprintf(
			"The solver stopped short of its tolerance on %d of %d layers. The density and its score are valid, but a lower degree or rank may do better.", unsolved, len(s.layers)))
	}
	return s, nil
}

// continues reports whether to fit layer ℓ, when the best so far has that many layers.
func (d *Diffusion) continues(l, best int) bool {
	return l <= d.Layers || d.Scheduler == OpenEnded && l <= maxLayers && l <= max(best, d.Layers-1)+d.Patience
}

func (r *run) nextLayer(ctx context.Context, training [][]float64, earlier []layer.Layer) (*layer.Map, sdp.Status, error) {
	d, l, dim := &r.Diffusion, len(earlier)+1, len(training[0])
	rng := r.stream("layer", l)
	sofar, err := layer.NewMap(dim, earlier...)
	if err != nil {
		return nil, "", err
	}
	points, _, err := sofar.Pullback(blur(training, r.given, d.time(l), d.Paths, rng))
	if err != nil {
		return nil, "", err
	}
	// Copies of a row are not new evidence, so they must not weaken the penalty.
	spec := layerSpec{Given: r.given, Rank: d.Rank, Degree: d.Degree, Random: d.RandomSubspaces, Penalty: layerPenalty * float64(d.Paths), Seed: rng.Uint64()}
	j, err := newJob(fmt.Sprintf("layer-%d", l), layerKind, encodeRows(points), spec)
	if err != nil {
		return nil, "", err
	}
	outcomes, err := r.fitter.do(ctx, []job{j})
	if err != nil {
		return nil, "", err
	}
	var next layer.Map
	if err := json.Unmarshal(outcomes[0].Payload, &next); err != nil {
		return nil, "", fmt.Errorf("learn: reading the fit %s: %w", j.name, err)
	}
	return &next, sdp.Status(outcomes[0].Status), nil
}

// blur returns copies of each point after time t of the Ornstein–Uhlenbeck
// process, e⁻ᵗx + √(1-e⁻²ᵗ)·z. Given coordinates stay as they are.
func blur(points [][]float64, given int, t float64, paths int, rng *rand.Rand) [][]float64 {
	signal, noise := math.Exp(-t), math.Sqrt(-math.Expm1(-2*t))
	blurred := kernel.FromRows(slices.Repeat(points, paths)).AllRows()
	for _, point := range blurred {
		for j := given; j < len(point); j++ {
			point[j] = signal*point[j] + noise*rng.NormFloat64()
		}
	}
	return blurred
}

// conditionalLogProb adds to logDet the reference's log-density of all but the given coordinates.
func conditionalLogProb(reference [][]float64, logDet []float64, given int) []float64 {
	logProb := slices.Clone(logDet)
	for i, point := range reference {
		for _, xi := range point[given:] {
			logProb[i] += normal.LogProb(xi)
		}
	}
	return logProb
}

func fitLayer(ctx context.Context, data *mat.Dense, spec layerSpec) (task.Fitted, error) {
	n, dim := data.Dims()
	if spec.Given < 0 || spec.Given >= dim || spec.Rank > dim || spec.Rank < 1+min(1, spec.Given) {
		return task.Fitted{}, errors.New("its settings do not suit its data")
	}
	points := kernel.Wrap(n, dim, data.RawMatrix().Data)
	opts := layer.SoSOptions{
		Given: spec.Given, Degree: spec.Degree, Floor: layerFloor, Penalty: spec.Penalty,
		Solver: sdp.Options{Tolerance: layerTolerance, MaxIterations: layerIterations},
	}
	if spec.Rank < dim {
		space, err := findSubspace(points, spec, rand.New(rand.NewPCG(spec.Seed, 0)))
		if err != nil {
			return task.Fitted{}, err
		}
		opts.Directions, opts.Given = space.AllRows(), givenRank(spec, dim)
	}
	if err := ctx.Err(); err != nil {
		return task.Fitted{}, err
	}
	fitted, report, err := layer.FitSoS(layer.Data{Points: points.AllRows()}, opts)
	if err != nil {
		return task.Fitted{}, err
	}
	single, err := layer.NewMap(dim, fitted)
	if err != nil {
		return task.Fitted{}, err
	}
	payload, err := json.Marshal(single)
	return task.Fitted{Payload: payload, Status: string(report.Status)}, err
}
