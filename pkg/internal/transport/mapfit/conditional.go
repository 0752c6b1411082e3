package mapfit

import (
	"math"
	"slices"
	"sync"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/layer"
)

// richness limits the polynomials of a triangular layer.
type richness struct {
	// products is the most mixed products on offer for a mean, and power the highest degree.
	products, power int
	// mostCurved is how many coordinates, the last ones, may enter products.
	mostCurved int
	// favoursEnds fits later coordinates with more weight on the first one's tails.
	favoursEnds bool
}

// mostReweighted is the largest dictionary that is searched whole more than once.
const mostReweighted = 70

// conditionalFitter fits each coordinate of standardised points given the earlier ones.
type conditionalFitter struct {
	// columns has a row for each coordinate.
	columns kernel.Matrix
	weights []float64
	count   float64
	// Coordinates before curved are fitted alone, and enter others' means linearly.
	curved int
	richness
	buffers *[2][]float64
}

// spareBuffers saves clearing megabytes for each of a fit's many regressions.
var spareBuffers = sync.Pool{New: func() any { return new([2][]float64) }}

func (f *conditionalFitter) buffer(which int) *[]float64 {
	if f.buffers == nil {
		f.buffers, _ = spareBuffers.Get().(*[2][]float64)
	}
	return &f.buffers[which]
}

func (f *conditionalFitter) release() {
	if f.buffers != nil {
		spareBuffers.Put(f.buffers)
	}
}

// conditionalFit is one conditional with its mean log-likelihood, less the
// constant, and less the cost of its terms per point.
type conditionalFit struct {
	layer.Conditional
	score, cost float64
}

func (f *conditionalFitter) fit(k int) conditionalFit {
	y, predictors := f.columns.Row(k), k
	if k < f.curved {
		predictors = 0
	}
	means := dictionary(predictors, f.curved, min(f.products, int(f.count)), f.power)
	scales := newDesign(dictionary(predictors, f.curved, min(f.products, 10), 2), f.columns, f.weights, f.count, f.buffer(1))
	mean := newDesign(means, f.columns, f.weights, f.count, f.buffer(0)).regress(y, true)
	scale := f.fitScale(scales, y, mean.fitted)
	// Where the scale varies, the precise points should decide the mean. Each
	// pass sharpens the other, which matters in the neck of a funnel.
	for pass, guess := 0, scale; pass < 3 && spreadOf(scale.fitted) > 0.7+2*float64(pass); pass, guess = pass+1, scale {
		if len(means) > mostReweighted {
			means = narrowed(means, mean.included)
		}
		if pass == 0 && spreadOf(scale.fitted) > 2 {
			// The wide points have bent the first mean, perhaps so far that it hides the neck.
			flat := f.fitScale(scales, y, slices.Repeat([]float64{weights.Quantile(0.5, y, f.weights)}, len(y)))
			if f.score(flat) > f.score(scale) {
				guess = flat
			}
		}
		precision := make([]float64, len(y))
		for i, s := range guess.fitted {
			precision[i] = f.weights[i] * math.Exp(-2*s)
		}
		nextMean := newDesign(means, f.columns, precision, f.count, f.buffer(0)).regress(y, true)
		nextScale := f.fitScale(scales, y, nextMean.fitted)
		if !(f.score(nextScale)-nextMean.cost/f.count > f.score(scale)-mean.cost/f.count) {
			break
		}
		mean, scale = nextMean, nextScale
	}

	cost, score := mean.cost+scale.cost, f.score(scale)-mean.cost/f.count
	// New points scatter more about a fitted mean than those that it was fitted to.
	terms := min(float64(len(mean.terms)), f.count/2)
	inflation := 0.5 * math.Log((f.count+terms)/(f.count-terms))
	scale.terms[0].Coefficient += inflation
	low, high := floats.Min(scale.fitted)+inflation, floats.Max(scale.fitted)+inflation
	return conditionalFit{score: score, cost: cost, Conditional: layer.Conditional{
		Mean: mean.terms, LogScale: scale.terms,
		LogScaleRange: [2]float64{max(low-0.7*(high-low), -250), min(high+0.3*(high-low), 250)},
		Range:         [2]float64{1.5*floats.Min(y) - 0.5, 1.5*floats.Max(y) + 0.5},
	}}
}

// favourEnds tilts the weights by a function of the first coordinate, which leaves
// the others' conditionals as they are. A ridge is lost from its ends, where a
// plain fit is least exact.
func (f *conditionalFitter) favourEnds() {
	tilted := make([]float64, len(f.weights))
	for i, y := range f.columns.Row(0) {
		tilted[i] = f.weights[i] * math.Exp(0.3*min(y*y, 7))
	}
	floats.Scale(1/floats.Sum(tilted), tilted)
	if kept := weights.PlainESS(tilted) / weights.PlainESS(f.weights); kept*f.count > 50 {
		f.weights, f.count = tilted, f.count*min(1, kept)
	}
}

func spreadOf(values []float64) float64 { return floats.Max(values) - floats.Min(values) }

// score is the mean log-likelihood under a fitted scale, less the constant and its cost.
func (f *conditionalFitter) score(scale regression) float64 {
	return -floats.Dot(f.weights, scale.fitted) - scale.cost/f.count
}

// fitScale fits the log standard deviation: first to the log residuals, which is
// safe however much it varies, and then by Fisher scoring, which is efficient.
func (f *conditionalFitter) fitScale(d *design, y, mean []float64) regression {
	const leastVariance, largestSquare = 1e-28, 30
	squares, working := make([]float64, len(y)), make([]float64, len(y))
	for i := range y {
		squares[i] = (y[i]-mean[i])*(y[i]-mean[i]) + leastVariance
		working[i] = 0.5 * math.Log(squares[i])
	}
	var best regression
	for step := range 3 {
		fit := d.regress(working, false)
		for i, s := range fit.fitted {
			working[i] = squares[i] * math.Exp(-2*s)
		}
		variance := floats.Dot(f.weights, working)
		fit.terms[0].Coefficient += 0.5 * math.Log(variance)
		floats.AddConst(0.5*math.Log(variance), fit.fitted)
		if step == 0 || f.score(fit) > f.score(best) {
			best = fit
		}
		if len(d.dictionary) == 1 || step > 0 && len(fit.terms) == 1 {
			break
		}
		for i, s := range fit.fitted {
			working[i] = s + (min(working[i]/variance, largestSquare)-1)/2
		}
	}
	return best
}
