package infer

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/flow"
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

var forms = []form{{}, {Logarithmic: true}, {Parameters: true}, {Parameters: true, Logarithmic: true}}

// guide is a surrogate of the predictions under the exact observation model.
type guide struct {
	surrogate.Trained
	form    form
	codec   surrogate.Codec
	problem Problem
	// doubt is the typical error of its log-likelihood, on points that it has not seen.
	doubt float64
	// horizon bounds the normal coordinates at which it is believed.
	horizon float64
}

func (g *guide) reaches(z []float64) bool { return floats.Norm(z, math.Inf(1)) < g.horizon }

// logLikelihoods returns the surrogate's at points in normal coordinates.
func (g *guide) logLikelihoods(normal [][]float64) []float64 {
	values := make([]float64, len(normal))
	kernel.InChunks(len(normal), 128, func(from, to int) {
		inputs, parameters := normal[from:to], g.problem.parameters(normal[from:to])
		if g.form.Parameters {
			inputs = parameters
		}
		g.observe(values[from:to], parameters, g.Model.Predict(inputs))
	})
	return values
}

func (g *guide) observe(values []float64, parameters [][]float64, codes kernel.Matrix) {
	predictions := g.codec.Decode(codes)
	for i, x := range parameters {
		values[i] = g.problem.observe(x, predictions.Row(i))
	}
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

// logTargets returns the log of the surrogate's tempered posterior.
func (g *guide) logTargets(beta float64, normal [][]float64) []float64 {
	values := g.logLikelihoods(normal)
	for i, z := range normal {
		values[i] = flow.LogReference(z) + tempering{}.logFactor(beta, values[i])
		if !g.reaches(z) {
			values[i] = math.Inf(-1)
		}
	}
	return values
}

// train returns the best surrogate for the region that a round reached, or nil.
func (r *run) train(ctx context.Context, from *round) (*guide, error) {
	points, focus := r.trainingSet(from)
	if len(points) < r.dim+8 {
		return nil, nil
	}
	var guides []*guide
	var sets []surrogate.Data
	for _, f := range r.formsToTry(from) {
		data := surrogate.Data{Inputs: kernel.FromRows(normalsOf(points)), Focus: focus}
		if f.Parameters {
			data.Inputs = kernel.FromRows(each(points, func(p point) []float64 { return p.x }))
		}
		if from.Screen != nil && from.Screen.Form.Parameters == f.Parameters {
			data.Curvature = from.Screen.Curvature
		}
		g := &guide{form: f, problem: r.Problem, horizon: r.horizon()}
		g.codec, data.Outputs = surrogate.NewCodec(each(points, func(p point) []float64 { return p.Predictions }), f.Logarithmic,
			func(predictions []float64) float64 { return r.observe(points[0].x, predictions) })
		guides, sets = append(guides, g), append(sets, data)
	}
	trained, err := surrogateJob.run(ctx, r.Fitter, sets, struct{}{})
	if err != nil {
		return nil, err
	}
	var best *guide
	for k, g := range guides {
		if g.Trained = trained[k]; g.Model != nil {
			if g.judge(points, focus); best == nil || g.doubt < best.doubt {
				best = g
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

func (g *guide) judge(points []point, focus []float64) {
	errors := make([]float64, len(points))
	g.observe(errors, each(points, func(p point) []float64 { return p.x }), g.LeftOut)
	for i, p := range points {
		if errors[i] = math.Abs(errors[i] - p.LogLikelihood); math.IsNaN(errors[i]) {
			errors[i] = 0
		}
	}
	inFocus := each(focus, math.Floor)
	// For normal errors both terms are their standard deviation.
	g.doubt = (weights.Quantile(0.68, errors, inFocus) + weights.Quantile(0.9, errors, inFocus)/1.64) / 2
}

// trainingSet returns the points that are recent or near the round's target,
// the best first and the rest mixed, and how much each one's error matters.
func (r *run) trainingSet(from *round) (points []point, focus []float64) {
	best := r.highestPoint()
	nearby := 3*math.Sqrt(float64(r.dim)) + 15
	most := min(500+70*r.dim, 2600)
	for _, p := range slices.Backward(r.points) {
		usable := len(p.Predictions) == len(best.Predictions) && !math.IsNaN(floats.Sum(p.Predictions)*0)
		isRecent := p.round >= len(r.rounds)-2
		if usable && len(points) < 4*most && (isRecent || from.Level*(best.LogLikelihood-p.LogLikelihood) < nearby) {
			points = append(points, p)
		}
	}
	if len(points) == 0 {
		return nil, nil
	}
	r.rng.Shuffle(len(points), func(i, j int) { points[i], points[j] = points[j], points[i] })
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

// informed returns a basis ordered from the direction that the data inform
// least to the one they inform most, by the surrogate's gradients at the points.
func (g *guide) informed(points [][]float64) kernel.Matrix {
	const step = 1e-5
	dim := len(points[0])
	shifted := kernel.New(len(points)*(dim+1), dim).AllRows()
	for k, z := range shifted {
		if copy(z, points[k/(dim+1)]); k%(dim+1) < dim {
			z[k%(dim+1)] += step
		}
	}
	gradients := kernel.Wrap(len(points), dim+1, g.logLikelihoods(shifted))
	for _, row := range gradients.AllRows() {
		if floats.AddConst(-row[dim], row); math.IsNaN(floats.Sum(row) * 0) {
			clear(row)
		}
	}
	_, vectors, ok := kernel.Eigen(kernel.Gram(gradients.View(0, 0, len(points), dim).T()))
	if !ok {
		return kernel.Matrix{}
	}
	rows := vectors.AllRows()
	slices.Reverse(rows)
	return kernel.FromRows(rows)
}
