package check

import (
	"cmp"
	"fmt"
	"math"
	"strings"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/internal/field"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
)

// Repeatability finds a model that gives different answers at the same point.
var Repeatability = Check{Name: "repeatability", Judge: func(r Run) *Finding {
	// Noise of sd σ multiplies the likelihood by exp(σ²/2) on average. At worst all of that varies across the posterior.
	if !(r.Noise*r.Noise/2 > r.tolerableBias()) {
		return nil
	}
	return &Finding{Status: Unreliable, Warning: fmt.Sprintf(
		"The model is not repeatable: at the same point its log-likelihood or margin varies by about %.2g. "+
			"If it is random on purpose, set stochastic: true under model, and do not fix its seed. Otherwise tighten its tolerances.", r.Noise)}
}}

// tolerableBias is the accuracy that the goal stands for. An event's margin has no scale to judge noise by.
func (r Run) tolerableBias() float64 {
	const ofMargin = 0.05
	if r.Goal().Level != 1 {
		return ofMargin * ofMargin / 2
	}
	return cmp.Or(r.Wanted.Accuracy, 2/math.Sqrt(float64(max(r.Wanted.ESS, usualESS))))
}

// Bounds remarks on parameters that the data push against an end of their prior.
var Bounds = Check{Name: "prior's bounds", Judge: func(r Run) *Finding {
	const mostNamed = 6
	if !r.IsEnding || !r.hasWeights() {
		return nil
	}
	var pressed []string
	w, blocks := weights.Normalize(r.Sample.LogWeights), r.Blocks()
	for k, name := range r.Prior.Names() {
		if field.Holds(blocks, k) {
			continue
		}
		if bound, ok := r.pressedBound(k, w); ok {
			pressed = append(pressed, fmt.Sprintf("%s at %.6g", name, bound))
		}
	}
	if len(pressed) == 0 {
		return nil
	}
	if more := len(pressed) - mostNamed; more > 0 {
		pressed = append(pressed[:mostNamed], fmt.Sprintf("%d more", more))
	}
	return &Finding{Warning: fmt.Sprintf(
		"The posterior lies against a bound of the prior: %s. Widen the prior, unless that bound is a real limit.", strings.Join(pressed, ", "))}
}}

// pressedBound returns an end at which the prior is cut off, if the posterior is close to it and does not thin out before it.
func (r Run) pressedBound(k int, w []float64) (bound float64, ok bool) {
	// The 5% point lies a fifth as far from the bound as the 25% point under a level density, and 0.45 as far under one that falls straight to 0.
	const levelRatio = 0.35
	points := r.Sample.Points
	shift := stat.Mean(list.Map(points, func(p history.Point) float64 { return p.Z[k] }), w)
	if !(math.Abs(shift) > 0.5) {
		return 0, false
	}
	at := func(depth float64) float64 {
		return r.ParameterAt(points[floats.MaxIdx(w)].Z, k, math.Copysign(depth, shift))
	}
	bound = at(math.Inf(1))
	distances := list.Map(points, func(p history.Point) float64 { return math.Abs(p.X[k] - bound) })
	mean, sd := stat.PopMeanStdDev(distances, w)
	if !(mean < 1.5*sd) {
		return 0, false
	}
	near := weights.Quantiles(distances, w, 0.05, 0.25)
	return bound, near[0] <= levelRatio*near[1] && !fadesOut(at, bound)
}

// fadesOut says that a prior's density falls to 0 at a bound, as a lognormal's does, so that there is nothing to widen. Where
// it is cut off, the distance from the bound shrinks as fast as the mass beyond. at gives the parameter at a depth into its tail.
func fadesOut(at func(depth float64) float64, bound float64) bool {
	depth := 5.0
	if bound == 0 { // No rounding hides the distance there.
		depth = 20
	}
	logMass := math.Log(math.Erfc((depth+1)/math.Sqrt2) / math.Erfc(depth/math.Sqrt2))
	logDistance := math.Log((at(depth+1) - bound) / (at(depth) - bound))
	return logDistance < 0 && logDistance > 0.75*logMass
}

// SmallSearch remarks on a frugal run that knows the model by a few hundred log-likelihoods alone.
var SmallSearch = Check{Name: "small search", Judge: func(r Run) *Finding {
	const ample, mostSearched = 1000, 20
	draws := len(r.PriorDraws())
	if !r.IsEnding || r.Wanted.Accuracy == 0 || r.Observe != nil || draws >= ample || r.Dim > mostSearched {
		return nil
	}
	return &Finding{Warning: fmt.Sprintf(
		"Only %d runs were spread over the prior, so a narrow further mode may have been missed. If there could be one, run again without an accuracy as the goal.", draws)}
}}
