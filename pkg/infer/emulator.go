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

// form is a way to pose the surrogate's task. Which is easiest depends on the model.
type form struct {
	// Parameters takes the parameters as inputs, and not their normal coordinates.
	Parameters  bool `json:"parameters,omitempty"`
	Logarithmic bool `json:"logarithmic,omitempty"`
}

func (f form) inputsOf(points []point) [][]float64 {
	if f.Parameters {
		return each(points, func(p point) []float64 { return p.x })
	}
	return normalsOf(points)
}

var forms = []form{{}, {Logarithmic: true}, {Parameters: true}, {Parameters: true, Logarithmic: true}}

// emulator is a surrogate of the predictions under the exact observation model.
type emulator struct {
	guide
	surrogate.Trained
	form    form
	codec   surrogate.Codec
	problem Problem
}

func (e *emulator) predict(normal [][]float64) []float64 {
	inputs, parameters := normal, e.problem.parameters(normal)
	if e.form.Parameters {
		inputs = parameters
	}
	return e.observe(parameters, e.Model.Predict(inputs))
}

func (e *emulator) observe(parameters [][]float64, codes kernel.Matrix) []float64 {
	values, predictions := make([]float64, len(parameters)), e.codec.Decode(codes)
	for i, x := range parameters {
		values[i] = e.problem.observe(x, predictions.Row(i))
	}
	return values
}

// observe is Observe for predictions that the model may never make.
func (p Problem) observe(x, predictions []float64) (value float64) {
	defer func() {
		if recover() != nil || math.IsNaN(value) || math.IsInf(value, 1) {
			value = math.Inf(-1)
		}
	}()
	return p.Observe(x, predictions)
}

// train returns the best surrogate for the region that a round reached, or nil.
func (r *run) train(ctx context.Context, from *round) (*emulator, error) {
	points, focus := r.trainingSet(from)
	if len(points) < r.dim+8 {
		return nil, nil
	}
	var emulators []*emulator
	var sets []surrogate.Data
	for _, f := range r.formsToTry(from) {
		data := surrogate.Data{Inputs: kernel.FromRows(f.inputsOf(points)), Focus: focus}
		if from.Screen != nil && from.Screen.Form.Parameters == f.Parameters {
			data.Curvature = from.Screen.Curvature
		}
		e := &emulator{form: f, problem: r.Problem}
		e.guide = guide{estimate: e.predict, horizon: r.horizon()}
		e.codec, data.Outputs = surrogate.NewCodec(each(points, func(p point) []float64 { return p.Predictions }), f.Logarithmic,
			func(predictions []float64) float64 { return r.observe(points[0].x, predictions) })
		emulators, sets = append(emulators, e), append(sets, data)
	}
	trained, err := surrogateJob.run(ctx, r.Fitter, sets, struct{}{})
	if err != nil {
		return nil, err
	}
	var best *emulator
	for k, e := range emulators {
		if e.Trained = trained[k]; e.Model != nil {
			if e.judge(points, focus); best == nil || e.doubt < best.doubt {
				best = e
			}
		}
	}
	return best, nil
}

// formsToTry starts with all, and then lets one at a time challenge the best.
func (r *run) formsToTry(from *round) []form {
	if from.Screen == nil {
		return forms
	}
	held := from.Screen.Form
	if from.Phase == finishing {
		return []form{held}
	}
	return []form{held, forms[(slices.Index(forms, held)+1+len(r.rounds)%(len(forms)-1))%len(forms)]}
}

func (e *emulator) judge(points []point, focus []float64) {
	errors := e.observe(each(points, func(p point) []float64 { return p.x }), e.LeftOut)
	for i, p := range points {
		if errors[i] = math.Abs(errors[i] - p.LogLikelihood); math.IsNaN(errors[i]) {
			errors[i] = 0
		}
	}
	inFocus := each(focus, math.Floor)
	// For normal errors both terms are their standard deviation.
	e.doubt = (weights.Quantile(0.68, errors, inFocus) + weights.Quantile(0.9, errors, inFocus)/1.64) / 2
}

func (r *run) mostTrainingPoints() int { return min(500+70*r.dim, 2600) }

// nearby is how far below the best a tempered log-likelihood may lie to be worth learning.
func nearby(dim int) float64 { return 3*math.Sqrt(float64(dim)) + 15 }

// trainingSet returns the points that are recent or near the round's target,
// the best first and the rest mixed, and how much each one's error matters.
func (r *run) trainingSet(from *round) (points []point, focus []float64) {
	best := r.highestPoint()
	most := r.mostTrainingPoints()
	for _, p := range slices.Backward(r.points) {
		usable := len(p.Predictions) == len(best.Predictions) && !math.IsNaN(floats.Sum(p.Predictions)*0)
		isRecent := p.round >= len(r.rounds)-2
		if usable && len(points) < 4*most && (isRecent || from.Level*(best.LogLikelihood-p.LogLikelihood) < nearby(r.dim)) {
			points = append(points, p)
		}
	}
	if len(points) == 0 {
		return nil, nil
	}
	shuffle(points, r.rng)
	if len(points) > most {
		points = r.mostInstructive(points, from, most)
	}
	first := floats.MaxIdx(each(points, func(p point) float64 { return p.LogLikelihood }))
	points[0], points[first] = points[first], points[0]
	// The next rounds will be where the better half of the latest points are.
	latest := each(r.pointsOf(r.last()), func(p point) float64 { return p.LogLikelihood })
	slices.Sort(latest)
	threshold := latest[len(latest)/2]
	switch from.Phase {
	case exploring:
		threshold = latest[len(latest)*3/4]
	case finishing:
		threshold = latest[len(latest)/10]
	default:
	}
	return points, each(points, func(p point) float64 {
		if p.LogLikelihood >= min(threshold, points[0].LogLikelihood) {
			return 1
		}
		return 0.05
	})
}

// mostInstructive keeps n of the points in their order: first those that were
// drawn far too seldom for their density, which is where a surrogate erred.
func (r *run) mostInstructive(points []point, from *round, n int) []point {
	kept := order.Falling(r.logWeights(from.Level, points))
	slices.Sort(kept[n/4:])
	slices.Sort(kept[:n])
	return each(kept[:n], func(i int) point { return points[i] })
}
