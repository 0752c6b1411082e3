// Package metropolis proposes the moves of many Markov chains along thin, bent ridges.
// The caller evaluates them, on the model or on an emulator.
package metropolis

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
)

// Kernel is a mixture of moves, each of a random size, so that nothing needs tuning.
type Kernel struct {
	// Guide, if set, is near the target. Crank–Nicolson steps in its reference follow its bends, and jump between its parts.
	Guide proposal.Proposal
	// Metrics, if any, give steps the shape of the nearest ridge.
	Metrics []Metric
	// Others are places spread over the target, whose differences serve as steps, as in differential evolution.
	Others [][]float64
}

// Move is a proposed place. It is taken if the log target rises by more than Needs.
type Move struct {
	To    []float64
	Needs float64
}

// Propose returns a move for each chain.
func (k Kernel) Propose(places [][]float64, rng *rand.Rand) []Move {
	moves := list.Map(places, func(from []float64) Move { return Move{To: slices.Clone(from), Needs: -rng.ExpFloat64()} })
	var guided, shaped []int
	for c := range places {
		switch choice := rng.Float64(); {
		case choice < 0.25 && len(k.Guide) > 0:
			guided = append(guided, c)
		case choice < 0.75 && len(k.Metrics) > 0:
			shaped = append(shaped, c)
		case rng.Float64() < 0.5:
			size := math.Pow(10, -rng.Float64())
			for _, sign := range []float64{size, -size} {
				floats.AddScaled(moves[c].To, sign, k.Others[rng.IntN(len(k.Others))])
			}
		default:
			moves[c].To[rng.IntN(len(places[c]))] += math.Pow(4, -rng.Float64()) * rng.NormFloat64()
		}
	}
	k.guide(moves, guided, rng)
	k.shape(moves, shaped, rng)
	return moves
}

func placesOf(moves []Move, chains []int) [][]float64 {
	return list.Map(chains, func(c int) []float64 { return moves[c].To })
}

func (k Kernel) guide(moves []Move, chains []int, rng *rand.Rand) {
	const usualStep = 0.7
	if len(chains) == 0 {
		return
	}
	moved, logFrom := k.Guide.Move(placesOf(moves, chains), usualStep, rng)
	for i, logTo := range k.Guide.LogProb(moved) {
		moves[chains[i]].To = moved[i]
		if moves[chains[i]].Needs += logTo - logFrom[i]; math.IsNaN((logTo - logFrom[i]) * 0) {
			moves[chains[i]].Needs = math.Inf(1)
		}
	}
}

func (k Kernel) shape(moves []Move, chains []int, rng *rand.Rand) {
	if len(chains) == 0 {
		return
	}
	before := chances(k.Metrics, placesOf(moves, chains))
	chosen := list.Map(before, func(odds []float64) int { return weights.Resample(odds, 1, rng)[0] })
	for i, c := range chains {
		if rng.Float64() < 0.4 {
			k.Metrics[chosen[i]].addStep(moves[c].To, rng)
		} else {
			k.Metrics[chosen[i]].addCompensatedStep(moves[c].To, rng)
		}
	}
	for i, after := range chances(k.Metrics, placesOf(moves, chains)) {
		moves[chains[i]].Needs += math.Log(before[i][chosen[i]] / after[chosen[i]])
	}
}

// Walk moves the places so many steps on a log-density, which is given many places at a
// time. It reports after each step.
func (k Kernel) Walk(places [][]float64, steps int, logDensity func([][]float64) []float64, rng *rand.Rand, report func(step int, heights []float64)) {
	heights := logDensity(places)
	report(0, heights)
	for step := range steps {
		moves := k.Propose(places, rng)
		for c, height := range logDensity(list.Map(moves, func(m Move) []float64 { return m.To })) {
			if height-heights[c] > moves[c].Needs {
				places[c], heights[c] = moves[c].To, height
			}
		}
		report(step+1, heights)
	}
}
