package target

import (
	"math"
	"slices"
	"sort"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
)

// Bridge is a family of densities, ordered by a level, that leads from the prior to the result.
type Bridge interface {
	// LogFactor is the log of the density at a level over the prior's, at a
	// point where the model gave this value.
	LogFactor(level, value float64) float64
	// Start is the level of the prior, and Goal that of the result.
	Start() float64
	Goal() float64
	// Highest returns the highest level above from that is acceptable. Lower
	// ones must be acceptable too. The values are those at hand.
	Highest(from float64, values []float64, acceptable func(level float64) bool) float64
}

// Tempering is prior·likelihoodᵝ, whose level is β.
type Tempering struct{}

// Start implements Bridge.
func (Tempering) Start() float64 { return 0 }

// Goal implements Bridge.
func (Tempering) Goal() float64 { return 1 }

// LogFactor implements Bridge.
func (Tempering) LogFactor(beta, logLikelihood float64) float64 {
	if !(logLikelihood > Impossible) {
		return math.Inf(-1)
	}
	return beta * logLikelihood
}

// Highest implements Bridge.
func (Tempering) Highest(from float64, _ []float64, acceptable func(float64) bool) float64 {
	return weights.LargestStep(from, acceptable)
}

// LevelSets is the prior where an event's margin exceeds the level.
type LevelSets struct{}

// Start implements Bridge.
func (LevelSets) Start() float64 { return -math.MaxFloat64 }

// Goal implements Bridge.
func (LevelSets) Goal() float64 { return 0 }

// LogFactor implements Bridge.
func (LevelSets) LogFactor(level, margin float64) float64 {
	if margin > level {
		return 0
	}
	return math.Inf(-1)
}

// Highest implements Bridge.
func (LevelSets) Highest(from float64, margins []float64, acceptable func(float64) bool) float64 {
	if acceptable(0) {
		return 0
	}
	levels := list.Filter(margins, func(m float64) bool { return from < m && m < 0 })
	slices.Sort(levels)
	if first := sort.Search(len(levels), func(i int) bool { return !acceptable(levels[i]) }); first > 0 {
		return levels[first-1]
	}
	return from
}

// UnreachedError reports that no evaluated point was in an event. It is infer.NoEventError.
type UnreachedError struct {
	Margin      float64
	Closest     []float64
	Evaluations int
}

func (*UnreachedError) Error() string { return "the event did not happen" }
