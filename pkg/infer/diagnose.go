package infer

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/internal/weights"
)

// doubts returns a warning for each failed check. Any makes a result unreliable.
func (r *run) doubts(f *finalDraws) []string {
	var warnings []string
	if r.noise > noticeableNoise {
		warnings = append(warnings, fmt.Sprintf(
			"The model is not repeatable: at the same point its log-likelihood or margin varies by about %.2g. "+
				"Fix the simulator's random seed or tighten its tolerances.", r.noise))
	}
	if !r.RejectFailures {
		if hidden, examples := r.hiddenByFailures(f); hidden > noticeableMass {
			warnings = append(warnings, fmt.Sprintf(
				"The model failed at %d points, and these failures may hide about %.2g%% of the result, for example at %s (%s). "+
					"Mend the model there, or set on_failure: reject if such points are impossible.",
				r.failed, math.Min(99, 100*hidden), strings.Join(each(examples, r.describe), "; at "), examples[0].Failure))
		}
	}
	if f.missed > 3*noticeableMass {
		warnings = append(warnings, fmt.Sprintf(
			"Earlier evaluations show mass that the final draws do not reach, for example at %s. There may be a further mode or a long tail. "+
				"Run again with a higher ess or another seed, and compare.", r.describe(r.points[f.strays[0]])))
	}
	if f.hasHeavyTail() {
		warnings = append(warnings, fmt.Sprintf(
			"The importance weights have a heavy tail (Pareto k = %.2f, above %.2f), so a few draws decide the result and its errors are too small. "+
				"Run again with a higher ess, or give narrower priors.", f.paretoK, weights.ParetoLimit(len(f.points))))
	}
	return warnings
}

// remarks returns the warnings that leave a result trustworthy.
func (r *run) remarks(f *finalDraws) []string {
	const mostNamed = 6
	if r.isEvent() {
		return nil
	}
	var pressed []string
	w := weights.Normalize(f.logWeights)
	for k, name := range r.Prior.Names() {
		if bound, ok := r.pressedBound(k, f.points, w); ok {
			pressed = append(pressed, fmt.Sprintf("%s at %.6g", name, bound))
		}
	}
	if len(pressed) == 0 {
		return nil
	}
	if more := len(pressed) - mostNamed; more > 0 {
		pressed = append(pressed[:mostNamed], fmt.Sprintf("%d more", more))
	}
	return []string{fmt.Sprintf("The posterior lies against a bound of the prior: %s. Widen the prior, unless that bound is a real limit.", strings.Join(pressed, ", "))}
}

// pressedBound returns the end of parameter k's support that the data push it against.
func (r *run) pressedBound(k int, points []point, w []float64) (bound float64, ok bool) {
	shift := stat.Mean(each(points, func(p point) float64 { return p.z[k] }), w)
	mean, sd := stat.PopMeanStdDev(each(points, func(p point) float64 { return p.x[k] }), w)
	z, x := slices.Clone(points[floats.MaxIdx(w)].z), make([]float64, r.dim)
	z[k] = math.Copysign(math.Inf(1), shift)
	r.Prior.FromNormal(x, z)
	return x[k], math.Abs(shift) > 0.5 && math.Abs(x[k]-mean) < 1.5*sd
}

// describe writes a point for a message.
func (r *run) describe(p point) string {
	const mostShown = 8
	var parts []string
	for k, name := range r.Prior.Names() {
		if k == mostShown {
			parts = append(parts, "…")
			break
		}
		parts = append(parts, fmt.Sprintf("%s = %.4g", name, p.x[k]))
	}
	return strings.Join(parts, ", ")
}
