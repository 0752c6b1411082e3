// Package uneven is a two-parameter model whose run time depends on the point.
package uneven

import (
	"math"
	"math/rand/v2"
	"time"
)

// SlowWeight is the posterior weight of the slow mode, at a > 0, under priors
// that are symmetric about 0.
const SlowWeight = 0.3

// Model has lognormal run times.
type Model struct {
	Median time.Duration
	Sigma  float64
	// TwoModes replaces a curved ridge by two hills, of which one takes ten times as long.
	TwoModes bool
}

// Time is the same whenever a point is run, so a second copy of a long run gains nothing.
func (m Model) Time(a, b float64) time.Duration {
	hashed := rand.New(rand.NewPCG(math.Float64bits(a), math.Float64bits(b)))
	factor := math.Exp(m.Sigma * hashed.NormFloat64())
	if m.TwoModes && a > 0 {
		factor *= 10
	}
	return time.Duration(factor * float64(m.Median))
}

// LogLikelihood is high in about a hundredth of the volume of standard normal priors.
func (m Model) LogLikelihood(a, b float64) float64 {
	u, v, weight := (a-0.5)/0.2, (b-a*a)/0.05, 1.0
	if m.TwoModes {
		u, v, weight = (math.Abs(a)-1)/0.1, b/0.1, 1-SlowWeight
		if a > 0 {
			weight = SlowWeight
		}
	}
	return math.Log(weight) - (u*u+v*v)/2
}
