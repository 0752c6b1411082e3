package check

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
)

// HeavyTail finds weights whose tail is too heavy to trust. Its shape means
// nothing when even the largest weight is close to the usual one.
var HeavyTail = Check{Name: "heavy tail", Judge: func(r Run) *Finding {
	if !r.restsOnWeights() {
		return nil
	}
	s := r.Sample
	limit, largest := weights.ParetoLimit(len(s.Points)), floats.Max(weights.Normalize(s.LogWeights))
	if !(s.ParetoK > limit) || largest*min(s.ESS, usualESS) <= 5 {
		return nil
	}
	// Giving up makes the result unreliable, which is worth more tries.
	return &Finding{Status: Unreliable, Patience: 3 * usualPatience, Because: "a few draws weigh too much", Strays: list.Pick(s.Points, list.First(order.Falling(s.LogWeights), mostStrays/2)), Warning: fmt.Sprintf(
		"The importance weights have a heavy tail (Pareto k = %.2f, above %.2f), so a few draws decide the result and its errors are too small. "+
			"Run again with a higher ess, or give narrower priors.", s.ParetoK, limit)}
}}

// Spread finds a standard deviation that rests on a few heavy draws in a long tail, which the ESS alone does not show.
// More draws mend that in the normal coordinates. A parameter may have a longer tail than those, as under a log-normal
// prior, and users read that one.
var Spread = Check{Name: "spread", Judge: func(r Run) *Finding {
	const largeError = 0.2
	if !r.restsOnWeights() {
		return nil
	}
	finding := func(name string, relativeError float64) *Finding {
		return &Finding{Because: "the spread of " + name + " rests on a few draws", Warning: fmt.Sprintf(
			"The spread of %s rests on a few draws in a long tail, so its standard deviation may be off by %.0f%% or more. "+
				"Prefer its quantiles, or run again with a higher ess.", name, 100*relativeError)}
	}
	// A normal posterior's has a relative error of 0.7/√ESS.
	limit, w := 2.3/math.Sqrt(min(r.Sample.ESS, usualESS)), weights.Normalize(r.Sample.LogWeights)
	for k, name := range r.Prior.Names() {
		if e := errorOfSpread(list.Map(r.Sample.Points, func(p history.Point) float64 { return p.Z[k] }), w); e > limit {
			f := finding(name, e)
			if f.Patience = usualPatience; e > max(largeError, 2*limit) {
				f.Status = Unreliable
			}
			return f
		}
	}
	for k, name := range r.Prior.Names() {
		if !r.IsEnding {
			break
		}
		if e := errorOfSpread(list.Map(r.Sample.Points, func(p history.Point) float64 { return p.X[k] }), w); e > max(largeError, 2*limit) {
			return finding(name, e)
		}
	}
	return nil
}}

// errorOfSpread is the relative standard error of a weighted standard deviation, by the delta method.
func errorOfSpread(values, w []float64) float64 {
	mean, variance := stat.PopMeanVariance(values, w)
	var squares float64
	for i, v := range values {
		influence := w[i] * ((v-mean)*(v-mean)/variance - 1) / 2
		squares += influence * influence
	}
	return math.Sqrt(squares)
}

// restsOnWeights is false for draws from a network or a normal approximation that are confirmed as they are.
func (r Run) restsOnWeights() bool {
	return r.hasWeights() && (r.HasWeightedGoal() || !r.Sample.IsEmulated())
}
