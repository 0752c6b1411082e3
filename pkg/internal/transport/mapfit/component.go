package mapfit

import (
	"errors"
	"math"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/layer"
)

// leastCount is the fewest effective points that get a map of their own.
const leastCount = 2.5

// Above this dimension a trial fit is too coarse to overrule a hinted frame.
const mostSearchedDim = 40

var (
	errTooFewPoints = errors.New("mapfit: too few points to fit a map")

	quadratic = richness{products: 140, power: 2, mostCurved: 24}
)

// component is a frame and a triangular layer fitted to a cloud.
type component struct {
	frame  frame
	layers []layer.Layer
	// score is the mean log-likelihood per point, less cost, the charge per point for its terms.
	score, cost float64
}

// fitComponent fits the cloud in the most promising frame.
func fitComponent(c cloud, hint frameHint) (component, error) {
	if c.count < leastCount {
		return component{}, errTooFewPoints
	}
	if hint.binding || hint.Rows > mostSearchedDim {
		return fitInFrame(c, hint.frame, c.richness)
	}
	trial := c.thinned(150 + 30*c.dim())
	frames := candidateFrames(trial)
	if hint.Rows > 0 {
		frames = append(frames, hint.frame)
	}
	best, bestScore, trialRichness := frames[0], math.Inf(-1), quadratic
	if c.dim() <= 3 {
		trialRichness = c.richness
		trialRichness.favoursEnds = false // scores must be comparable
	}
	for _, f := range frames {
		if fit, err := fitInFrame(trial, f, trialRichness); err == nil && fit.score > bestScore {
			best, bestScore = f, fit.score
		}
	}
	return fitInFrame(c, best, c.richness)
}

func fitInFrame(c cloud, f frame, r richness) (component, error) {
	if c.count < leastCount {
		return component{}, errTooFewPoints
	}
	dim := c.dim()
	mean := make([]float64, dim)
	for i, point := range c.points {
		for j, v := range point {
			mean[j] += c.weights[i] * v
		}
	}
	columns, scales := f.standardize(c, mean)
	fitter := conditionalFitter{columns: columns, weights: c.weights, count: c.count, curved: max(0, dim-r.mostCurved), richness: r}
	defer fitter.release()
	fit := component{frame: f, score: -0.5 * float64(dim) * (1 + math.Log(2*math.Pi))}
	conditionals, matrix := make([]layer.Conditional, dim), kernel.Matrix(f).T().Clone()
	for k := range conditionals {
		if k == 1 && r.favoursEnds {
			fitter.favourEnds()
		}
		one := fitter.fit(k)
		conditionals[k] = one.Conditional
		fit.score += one.score - math.Log(scales[k])
		fit.cost += one.cost / c.count
		for j := range dim {
			matrix.Set(j, k, matrix.At(j, k)*scales[k])
		}
	}
	affine, err := layer.NewAffine(mean, matrix.AllRows())
	if err != nil {
		return component{}, err
	}
	triangular, err := layer.NewTriangular(conditionals)
	fit.layers = []layer.Layer{affine, triangular}
	return fit, err
}

func (c component) asMap() *layer.Map { return proposal.MapOf(c.frame.Rows, c.layers...) }
