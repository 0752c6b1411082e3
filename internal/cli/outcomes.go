package cli

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/internal/results"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// withOutcomes adds the derived quantities that use the model, which are known only at the points that it has been shown.
type withOutcomes struct {
	*problem.Parameters
	names   []string
	compute func(ctx context.Context, x, predictions []float64) ([]float64, error)
	byPoint map[string][]float64
	width   int
}

func newOutcomes(p *problem.Problem) withOutcomes {
	return withOutcomes{p.Parameters, p.OutcomeNames(), p.Outcomes(), map[string][]float64{}, p.Replicated()}
}

// quantitiesAt returns all that a result reports on, for points that have their predictions.
func quantitiesAt(ctx context.Context, p *problem.Problem, points []infer.Point) (results.Parameters, error) {
	w := newOutcomes(p)
	return w, w.learn(ctx, points)
}

func pointKey(x []float64) string {
	key := make([]byte, 0, 8*len(x))
	for _, v := range x {
		key = binary.LittleEndian.AppendUint64(key, math.Float64bits(v))
	}
	return string(key)
}

func (w withOutcomes) DerivedNames() []string {
	return slices.Concat(w.Parameters.DerivedNames(), w.names)
}

func (w withOutcomes) Derive(dst, x []float64) {
	w.Parameters.Derive(dst, x)
	own := dst[len(dst)-len(w.names):]
	if len(own) == 0 {
		return
	}
	for k := copy(own, w.byPoint[pointKey(x)]); k < len(own); k++ {
		own[k] = math.NaN()
	}
}

func (w withOutcomes) learn(ctx context.Context, points []infer.Point) (err error) {
	for k := 0; k < len(points) && len(w.names) > 0; k++ {
		if w.byPoint[pointKey(points[k].X)], err = w.compute(ctx, points[k].X, points[k].Predictions); err != nil {
			return fmt.Errorf("cannot compute the derived quantities: %w", err)
		}
	}
	return nil
}

func (w withOutcomes) learnSet(ctx context.Context, set drawSet, indices []int) error {
	for some := range slices.Chunk(indices, within(shownDraws, w.width)) {
		points, err := set.at(ctx, some)
		if err == nil {
			err = w.learn(ctx, points)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// column returns the values of one quantity at some points of a set.
func (w withOutcomes) column(k int, set drawSet, indices []int) []float64 {
	values := make([]float64, len(indices))
	for n, i := range indices {
		values[n] = w.byPoint[pointKey(set.points[i].X)][k]
	}
	return values
}

// outcomes are the figures of the derived quantities that use the model.
type outcomes struct {
	withOutcomes
	figures results.Quantities
	gaps    []results.NamedGap
	// unconfirmed names those for which an emulator failed its test. Their figures are the runs'.
	unconfirmed []string
}

func outcomesOf(ctx context.Context, p *problem.Problem, draws finalDraws) (outcomes, error) {
	const testedDraws = 1000
	o, held := outcomes{withOutcomes: newOutcomes(p)}, newOutcomes(p)
	if len(o.names) == 0 {
		return o, nil
	}
	runs, weights := draws.runs.weighted()
	var emulated []int
	var err error
	if draws.emulated != nil {
		emulated, _ = draws.emulated.weighted()
		err = errors.Join(o.learnSet(ctx, *draws.emulated, emulated), held.learnSet(ctx, *draws.heldOut, runs))
	}
	// An emulator's draw may also be a run, whose own values then count. So the runs come last.
	if best := results.Best(draws.runs.points); err == nil && best >= 0 {
		err = o.learnSet(ctx, draws.runs, append(slices.Clip(runs), best))
	}
	if err != nil {
		return o, err
	}
	tested := resample(draws.runs.points, testedDraws)
	for k, name := range o.names {
		figures, gap := results.Describe(name, o.column(k, draws.runs, runs), weights)
		if draws.emulated != nil {
			trial := results.Trial{Emulated: o.column(k, *draws.emulated, emulated), Runs: o.column(k, draws.runs, tested), HeldOut: held.column(k, draws.runs, tested)}
			if !draws.canTest() && !draws.lacksPredictions || trial.IsPassed(trial.Emulated) {
				figures, gap = results.Describe(name, trial.Emulated, nil)
			} else {
				o.unconfirmed = append(o.unconfirmed, name)
			}
		}
		o.figures, o.gaps = append(o.figures, figures), append(o.gaps, results.NamedGap{Name: name, Gap: gap})
	}
	return o, nil
}

// addTo completes a summary that has the other quantities.
func (o outcomes) addTo(summary *results.Summary, points []infer.Point) {
	summary.Parameters, summary.Warnings = append(summary.Parameters, o.figures...), append(summary.Warnings, results.GapWarnings(o.gaps)...)
	var undefined []string
	for _, g := range o.gaps {
		if g.Share == 1 && g.Codes == nil && summary.ESS > 0 {
			undefined = append(undefined, g.Name)
		}
	}
	summary.WarnUndefined(undefined)
	if summary.BestFit != nil {
		summary.BestFit = results.BestFitOf(points, o.withOutcomes)
	}
}

// misfitsOf compares some draws with the data and the priors. A run that has not converged may not have found the fit yet.
func misfitsOf(p *problem.Problem, result *infer.Result, predicted []infer.Point, seed uint64) []string {
	const enoughDraws = 61
	if result.Status == infer.Interim {
		return nil
	}
	draws := result.Draws[:min(enoughDraws, len(result.Draws))]
	predictions := make([][]float64, len(draws))
	if hasPredictions(p, predicted) {
		draws, predictions = splitPoints(predicted[:min(enoughDraws, len(predicted))])
	}
	if result.Status != infer.Converged {
		return p.UnconvergedMisfits(draws, predictions, stream(seed, "misfit"))
	}
	return p.Misfits(draws, predictions, stream(seed, "misfit"))
}
