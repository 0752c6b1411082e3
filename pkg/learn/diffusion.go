package learn

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"golang.org/x/sync/errgroup"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/transport/mdn"
	"github.com/knothe-maps/knothe/pkg/layer"
	"github.com/knothe-maps/knothe/pkg/sdp"
	"github.com/knothe-maps/knothe/pkg/task"
)

const (
	layerPenalty = 0.3
	// A layer has a few hundred unknowns. It takes this many rows at most, picked afresh.
	layerRows = 10_000
	// The cost of a stack grows as its length squared, so it ends at this many times L₀.
	greedyFactor = 3
)

// stack is one run of the paper's Algorithm 1. Each layer is fitted to the
// training points after they have diffused for a shorter time than for the last,
// and been pulled back through the earlier layers.
type stack struct {
	fold int
	// base is the preconditioner, and training holds the rows pulled back through it.
	base     *layer.Map
	training [][]float64
	layers   []layer.Layer
	// held is the validation rows pulled back through all the layers, with logDet.
	held   [][]float64
	logDet []float64
	// curve[ℓ] is their mean log-density with ℓ layers. It peaks at best, where the rows' own is logProb.
	curve    []float64
	best     int
	logProb  []float64
	unsolved int
}

// diffuse grows the stacks side by side, a layer each at a time.
func (r *run) diffuse(ctx context.Context, f *frame) ([]*stack, error) {
	stacks := make([]*stack, r.Diffusion.Stacks)
	for fold := range stacks {
		var err error
		if stacks[fold], err = r.newStack(f, fold); err != nil {
			return nil, err
		}
	}
	growing, done := slices.Clone(stacks), 0
	for len(growing) > 0 {
		fits := make([]task.Fit, len(growing))
		var group errgroup.Group
		group.SetLimit(slotsOf(r.Backend))
		for i, s := range growing {
			group.Go(func() (err error) {
				fits[i], err = r.nextLayer(s)
				return err
			})
		}
		if err := group.Wait(); err != nil {
			return nil, err
		}
		outcomes, err := r.fitter.Fit(ctx, fits)
		if err != nil {
			return nil, err
		}
		for i, s := range growing {
			if err := s.add(outcomes[i], r.given); err != nil {
				return nil, fmt.Errorf("learn: reading layer %d of stack %d: %w", len(s.layers)+1, s.fold+1, err)
			}
		}
		done += len(fits)
		r.report(Progress{Stage: "layers", Done: done, LogLikelihood: slices.Max(meanCurve(stacks))})
		growing = slices.DeleteFunc(growing, func(s *stack) bool { return !r.Diffusion.continues(len(s.layers)+1, s.best) })
	}
	return stacks, nil
}

// continues reports whether to fit layer ℓ, when the best so far has that many layers.
func (d *Diffusion) continues(l, best int) bool {
	return l <= d.Layers || d.Scheduler == OpenEnded && l <= greedyFactor*d.Layers && l <= max(best, d.Layers-1)+d.Patience
}

func (r *run) newStack(f *frame, fold int) (*stack, error) {
	conditionals := slices.Collect(slices.Chunk(f.foldLines[fold][r.given:], 1))
	if r.Preconditioner == Standardize {
		for k := range conditionals {
			conditionals[k] = []mdn.Expert{{Slopes: make([]float64, r.given+k), Scale: 1}}
		}
	}
	base, err := triangularMap(r.given, f.warps[r.given:], conditionals)
	if err != nil {
		return nil, err
	}
	points := kernel.FromRows(r.rows).AllRows()
	for i, point := range points {
		copy(point, f.points[i][:r.given])
	}
	points, logDet, err := base.Pullback(points)
	if err != nil {
		return nil, err
	}
	s := &stack{fold: fold, base: base}
	s.training, s.held = split(points, r.fold, fold)
	_, s.logDet = split(logDet, r.fold, fold)
	s.validate(r.given)
	return s, nil
}

func (r *run) nextLayer(s *stack) (task.Fit, error) {
	d, l := &r.Diffusion, len(s.layers)+1
	rng, rows := r.stream("layer", l*folds+s.fold), s.training
	if len(rows) > layerRows {
		rows = slices.Clone(rows)
		rng.Shuffle(len(rows), func(i, j int) { rows[i], rows[j] = rows[j], rows[i] })
		rows = rows[:layerRows]
	}
	earlier, err := layer.NewMap(s.base.Dim(), s.layers...)
	if err != nil {
		return task.Fit{}, err
	}
	points, _, err := earlier.Pullback(blur(rows, r.given, d.time(l), d.Paths, rng))
	if err != nil {
		return task.Fit{}, err
	}
	// Copies of a row are not new evidence, so they must not weaken the penalty.
	spec := layerSpec{Given: r.given, Rank: d.Rank, Degree: d.Degree, Random: d.RandomSubspaces, Penalty: layerPenalty * float64(d.Paths), Seed: rng.Uint64()}
	return newFit(layerKind, encodeRows(points), spec)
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

func (s *stack) add(fitted task.Fitted, given int) error {
	var next layer.Map
	if err := json.Unmarshal(fitted.Payload, &next); err != nil {
		return err
	}
	held, logDet, err := next.Pullback(s.held)
	if err != nil {
		return err
	}
	s.layers, s.held = append(s.layers, next.Layers()...), held
	floats.Add(s.logDet, logDet)
	s.validate(given)
	if sdp.Status(fitted.Status) != sdp.Solved {
		s.unsolved++
	}
	return nil
}

func (s *stack) validate(given int) {
	logProb := conditionalLogProb(s.held, s.logDet, given)
	s.curve = append(s.curve, stat.Mean(logProb, nil))
	if last := len(s.curve) - 1; last == 0 || s.curve[last] > s.curve[s.best] {
		s.best, s.logProb = last, logProb
	}
}

// meanCurve averages the stacks' curves. One that has stopped keeps its last value.
func meanCurve(stacks []*stack) []float64 {
	var mean []float64
	for l := 0; slices.ContainsFunc(stacks, func(s *stack) bool { return l < len(s.curve) }); l++ {
		var sum float64
		for _, s := range stacks {
			sum += s.curve[min(l, len(s.curve)-1)]
		}
		mean = append(mean, sum/float64(len(stacks)))
	}
	return mean
}
