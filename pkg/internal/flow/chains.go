package flow

import (
	"math"
	"math/rand/v2"
)

// Accept decides the moves that Proposal.Move made, from the log of the target
// over the proposal before and after each. It also returns the share accepted.
func Accept(before, after []float64, rng *rand.Rand) (accepted []bool, rate float64) {
	accepted = make([]bool, len(after))
	for i := range after {
		if accepted[i] = math.Log(rng.Float64()) < after[i]-before[i]; accepted[i] {
			rate++
		}
	}
	return accepted, rate / float64(len(after))
}

// Tune returns the step size that brings the rate of acceptance nearer to 0.3,
// and how far the chains went with the old one: about 1 renews them.
func Tune(step, rate float64) (next, travel float64) {
	return max(0.01, min(2, step*math.Exp(2.5*(rate-0.3)))), rate * min(1, step*step)
}
