package infer

import (
	"math"
	"slices"

	"github.com/knothe-maps/knothe/pkg/internal/weights"
)

// impossible is the log-likelihood below which a value can only be a model's
// way of writing minus infinity.
const impossible = -1e100

// bridge is a family of densities that leads from the prior to the result.
type bridge interface {
	// logFactor is the log of the density at a level over the prior's, at a
	// point where the model gave this value.
	logFactor(level, value float64) float64
	// start is the level of the prior, and goal that of the result.
	start() float64
	goal() float64
	// highest returns the highest level above from that is acceptable. Lower
	// ones must be acceptable too. The values are those at hand.
	highest(from float64, values []float64, acceptable func(level float64) bool) float64
}

// tempering is prior·likelihoodᵝ.
type tempering struct{}

func (tempering) start() float64 { return 0 }
func (tempering) goal() float64  { return 1 }

func (tempering) logFactor(beta, logLikelihood float64) float64 {
	if !(logLikelihood > impossible) {
		return math.Inf(-1)
	}
	return beta * logLikelihood
}

func (tempering) highest(from float64, _ []float64, acceptable func(float64) bool) float64 {
	return weights.LargestStep(from, acceptable)
}

// capped is tempering with the log-likelihood cut off at a ceiling.
type capped struct {
	tempering
	ceiling float64
}

func (c capped) logFactor(beta, logLikelihood float64) float64 {
	return c.tempering.logFactor(beta, min(logLikelihood, c.ceiling))
}

// bridgeOf returns the bridge that a round's level lies on.
func (r *run) bridgeOf(s state) bridge {
	if s.Ceiling != nil {
		return capped{ceiling: *s.Ceiling}
	}
	return r.bridge
}

// levelSets is the prior where an event's margin exceeds a level.
type levelSets struct{}

func (levelSets) start() float64 { return -math.MaxFloat64 }
func (levelSets) goal() float64  { return 0 }

func (levelSets) logFactor(level, margin float64) float64 {
	if margin > level {
		return 0
	}
	return math.Inf(-1)
}

func (levelSets) highest(from float64, margins []float64, acceptable func(float64) bool) float64 {
	if acceptable(0) {
		return 0
	}
	levels := slices.DeleteFunc(slices.Clone(margins), func(m float64) bool { return m <= from || m >= 0 })
	slices.Sort(levels)
	first, _ := slices.BinarySearchFunc(levels, true, func(level float64, _ bool) int {
		if acceptable(level) {
			return -1
		}
		return 1
	})
	if first == 0 {
		return from
	}
	return levels[first-1]
}

func (r *run) isEvent() bool { return r.bridge == levelSets{} }

// logTarget is the log of the unnormalised density at a level.
func (r *run) logTarget(level float64, p point) float64 {
	return p.logPrior + r.bridge.logFactor(level, p.LogLikelihood)
}

// logWeights weighs points against the densities that their own rounds drew them from.
func (r *run) logWeights(level float64, points []point) []float64 {
	return ownPool(points).logWeights(r.bridge, level)
}

// logRatio is a - b, but gives no weight where either density has vanished.
func logRatio(a, b float64) float64 {
	if math.IsInf(b, -1) {
		return b
	}
	return a - b
}

// efficiency is the ESS per draw of a round for the density that it aimed at.
func (r *run) efficiency(of *round) float64 {
	return weights.ESS(ownPool(r.pointsOf(of)).logWeights(r.bridgeOf(of.state), of.Level)) / float64(of.size())
}
