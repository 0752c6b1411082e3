// Package hmc moves many independent chains in step by Hamiltonian Monte Carlo.
package hmc

import (
	"context"
	"math"
	"math/rand/v2"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/single"
)

const (
	wantedAcceptance = 0.72
	mostLeaps        = 160
)

// Density sets the log-density at each row, up to a constant, and its gradient.
type Density func(places single.Matrix, logDensity []float64, gradient single.Matrix)

// Plan says how far to move.
type Plan struct {
	Trajectories int `json:"trajectories"`
	// Step is where the tuning of a leap starts, and Length a trajectory's mean. Both are in whitened units.
	Step   float64 `json:"step"`
	Length float64 `json:"length"`
}

type state struct {
	places, gradient single.Matrix
	logDensity       []float64
}

func newState(places single.Matrix) state {
	return state{places, single.New(places.Rows, places.Cols), make([]float64, places.Rows)}
}

func (s state) setRow(i int, from state) {
	copy(s.places.Row(i), from.places.Row(i))
	copy(s.gradient.Row(i), from.gradient.Row(i))
	s.logDensity[i] = from.logDensity[i]
}

// Move changes the places, and returns the tuned step. Rows of standard normals times
// the root should have about the density's covariance.
func Move(ctx context.Context, density Density, places, root single.Matrix, plan Plan, rng *rand.Rand) (step float64, err error) {
	now, next, transposed := newState(places), newState(places.Clone()), root.T()
	momenta, scratch := single.New(places.Rows, places.Cols), single.New(places.Rows, places.Cols)
	evaluate := func(s state) {
		density(s.places, s.logDensity, scratch)
		single.MulTo(s.gradient, scratch, transposed)
	}
	evaluate(now)
	steps, thresholds := make([]float32, places.Rows), make([]float64, places.Rows)
	energy := func(s state, i int) float64 { return single.Dot(momenta.Row(i), momenta.Row(i))/2 - s.logDensity[i] }
	step = plan.Step
	for range plan.Trajectories {
		for i := range momenta.Data {
			momenta.Data[i] = float32(rng.NormFloat64())
		}
		for i := range steps {
			// A chain in a stiff corner gets out by one of the short steps.
			steps[i], thresholds[i] = float32(step*min(0.9+0.4*rng.Float64(), 0.05+4*rng.Float64())), energy(now, i)+rng.ExpFloat64()
			next.setRow(i, now)
		}
		for range min(mostLeaps, 1+int(plan.Length*(0.6+0.8*rng.Float64())/step)) {
			if err := ctx.Err(); err != nil {
				return step, err
			}
			addRows(momenta, 0.5, steps, next.gradient)
			single.MulTo(scratch, momenta, root)
			addRows(next.places, 1, steps, scratch)
			evaluate(next)
			addRows(momenta, 0.5, steps, next.gradient)
		}
		var rate float64
		for i, threshold := range thresholds {
			if energy(next, i) < threshold {
				now.setRow(i, next)
				rate += 1 / float64(len(thresholds))
			}
		}
		step = min(1, step*math.Exp(1.2*(rate-wantedAcceptance)))
	}
	return step, nil
}

func addRows(to single.Matrix, scale float32, rowScales []float32, m single.Matrix) {
	for i, rowScale := range rowScales {
		single.Add(to.Row(i), scale*rowScale, m.Row(i))
	}
}
