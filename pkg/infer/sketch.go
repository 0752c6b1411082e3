package infer

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/order"
	"github.com/knothe-maps/knothe/pkg/internal/surrogate"
	"github.com/knothe-maps/knothe/pkg/internal/weights"
)

// sketch is a surrogate of the log-likelihood itself.
type sketch struct {
	guide
	// known holds evaluated points, and guesses its values there, each made without that point.
	known   pool
	guesses []float64
}

// depthScale turns a log-likelihood into a power of its depth below a top. The
// power 1 suits a normal likelihood, 1/2 one with steep walls, and 0, the
// logarithm, one whose noise is unknown.
type depthScale struct{ top, unit, power float64 }

func (s depthScale) encode(logLikelihood float64) float64 {
	depth := (s.top - logLikelihood) / s.unit
	if s.power == 0 {
		return math.Log(depth)
	}
	return math.Pow(depth, s.power)
}

func (s depthScale) decode(code float64) float64 {
	switch {
	case math.IsNaN(code):
		return math.Inf(-1)
	case s.power == 0:
		code = math.Exp(code)
	case s.power != 1:
		code = math.Pow(max(code, 0), 1/s.power)
	}
	return s.top - s.unit*code
}

// sketches trains one on each scale, for both kinds of input, on the part of
// the pool that lies near the level's mass.
func (r *run) sketches(ctx context.Context, p pool, level float64) ([]sketch, error) {
	near, rest := r.splitNear(p, level)
	if len(near.points) < 4*r.dim+32 {
		return nil, nil
	}
	focus := weights.Normalize(weights.Clip(near.logWeights(r.bridge, level), len(near.points)/4))
	floats.Scale(0.95/floats.Max(focus), focus)
	floats.AddConst(0.05, focus)
	values := near.values()
	unit := floats.Max(values) - weights.Quantile(0.5, values, focus)
	if !(unit > 0) {
		return nil, nil
	}
	type task struct {
		form
		depthScale
	}
	var tasks []task
	for _, power := range []float64{1, 0.5, 0} {
		scale := depthScale{top: floats.Max(values) + unit, unit: unit, power: power}
		tasks = append(tasks, task{form{}, scale}, task{form{Parameters: true}, scale})
	}
	trained, err := surrogateJob.run(ctx, r.Fitter, each(tasks, func(t task) surrogate.Data {
		return surrogate.Data{
			Inputs: kernel.FromRows(t.inputsOf(near.points)), Outputs: kernel.Wrap(len(values), 1, each(values, t.encode)),
			Focus: focus, Bowl: true,
		}
	}), struct{}{})

	known := pool{points: slices.Concat(near.points, rest.points), logDensity: slices.Concat(near.logDensity, rest.logDensity)}
	var all []sketch
	for k, t := range trained {
		if t.Model == nil {
			continue
		}
		s := sketch{known: known, guide: guide{horizon: r.horizon(), estimate: func(inputs [][]float64) []float64 {
			if tasks[k].Parameters {
				inputs = r.parameters(inputs)
			}
			return each(t.Model.Predict(inputs).Data, tasks[k].decode)
		}}}
		s.guesses = append(each(t.LeftOut.Data, tasks[k].decode), s.logLikelihoods(normalsOf(rest.points))...)
		all = append(all, s)
	}
	return all, err
}

// splitNear returns the points to train on, in random order, and the latest of the others.
func (r *run) splitNear(p pool, level float64) (near, rest pool) {
	values := p.values()
	least := floats.Max(values) - (float64(r.dim)+nearby(r.dim))/level
	isChosen := make([]bool, len(values))
	chosen := slices.DeleteFunc(order.Falling(p.logWeights(r.bridge, level)), func(i int) bool { return !(values[i] > max(least, impossible)) })
	if most := r.mostTrainingPoints(); len(chosen) > most {
		// The heavy points say where the mass is, and a sample of the others where it is not.
		shuffle(chosen[most/2:], r.rng)
		chosen = chosen[:most]
	}
	shuffle(chosen, r.rng)
	for _, i := range chosen {
		isChosen[i] = true
	}
	others := slices.DeleteFunc(order.Natural(len(values)), func(i int) bool { return isChosen[i] })
	return p.part(chosen), p.part(others[max(0, len(others)-3*r.mostTrainingPoints()):])
}

// errorAt is the rms error of the tempered log-likelihood, at the points that
// weigh most at a level by the truth or by the sketch.
func (s sketch) errorAt(level float64) float64 {
	const judges, grossError = 40, 5
	logWeights := make([]float64, len(s.guesses))
	for i, p := range s.known.points {
		logWeights[i] = logRatio(p.logPrior+level*max(p.LogLikelihood, s.guesses[i]), s.known.logDensity[i])
	}
	var squares float64
	for i, w := range weights.Normalize(weights.Clip(logWeights, judges)) {
		if w > 0 {
			miss := min(level*math.Abs(s.guesses[i]-s.known.points[i].LogLikelihood), grossError)
			squares += w * miss * miss
		}
	}
	return math.Sqrt(squares)
}
