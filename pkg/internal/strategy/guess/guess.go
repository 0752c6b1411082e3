// Package guess runs the model at a point that the user names. The point has no
// weight, so it can only show other strategies where to look.
package guess

import (
	"context"
	"fmt"
	"math"

	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
)

// Name is the strategy's, and that of its phase.
const Name = "guess"

// Strategy has one round, which cannot be a run's first.
type Strategy struct {
	// Point has NaN for the parameters that it leaves open.
	Point []float64
}

// Next implements strategy.Strategy.
func (s Strategy) Next(_ context.Context, seen strategy.Situation, _ *strategy.Stateless) (strategy.Answer, error) {
	if len(s.Point) != seen.Dim {
		return strategy.Answer{}, fmt.Errorf("the guess has %d values, but there are %d parameters", len(s.Point), seen.Dim)
	}
	d := history.Design{Phase: Name, Aim: seen.Last().Aim, Map: seen.Last().Map, Origin: history.Chosen}
	return strategy.Done("the guess was tried").After(&strategy.Plan{Design: d, Normal: [][]float64{normalOf(seen.Target, s.Point)}}), nil
}

// normalOf finds the normal coordinates by bisection. An open parameter gets its prior's median,
// and one that its prior all but rules out is brought in, since it might only crash the model.
func normalOf(t target.Target, guess []float64) []float64 {
	const farthest = 6.0
	z, x := make([]float64, t.Dim), make([]float64, t.Dim)
	for k, wanted := range guess {
		for step := farthest / 2; step > 1e-12 && !math.IsNaN(wanted); step /= 2 {
			if t.Prior.FromNormal(x, z); x[k] == wanted {
				break
			}
			z[k] += math.Copysign(step, wanted-x[k])
		}
	}
	return z
}
