// Package target says what a run aims at: a prior, and a bridge of densities
// from it to the result. It knows nothing of sampling.
package target

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/knothe-maps/knothe/pkg/internal/field"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
)

// Impossible is the log-likelihood below which a value can only be a model's
// way of writing minus infinity.
const Impossible = -1e100

// Prior is infer.Prior.
type Prior interface {
	Names() []string
	FromNormal(x, z []float64)
}

// Target is a problem without its expensive model.
type Target struct {
	Prior  Prior
	Dim    int
	Bridge Bridge
	// Observe gives the log-likelihood of predictions, and is nil for a model that makes none.
	Observe func(x, predictions []float64) float64
	// Used, if set, returns the rising indices of those among so many predictions that Observe reads.
	Used func(predictions int) []int
	// IsRandom says that the model is meant to give different answers at the same point.
	IsRandom bool
}

// New returns the target. The observation model may be nil.
func New(prior Prior, bridge Bridge, observe func(x, predictions []float64) float64) Target {
	return Target{Prior: prior, Dim: len(prior.Names()), Bridge: bridge, Observe: observe}
}

// Parameters returns the parameters for points in the prior's normal coordinates.
func (t Target) Parameters(normal [][]float64) [][]float64 {
	points := kernel.FromRows(normal).AllRows()
	for i, z := range normal {
		t.Prior.FromNormal(points[i], z)
	}
	return points
}

// ParameterAt returns parameter k when its normal coordinate is zk, and the earlier ones are z's.
func (t Target) ParameterAt(z []float64, k int, zk float64) float64 {
	z = slices.Clone(z)
	z[k] = zk
	return t.Parameters([][]float64{z})[0][k]
}

// LogLikelihood is Observe for predictions that the model may never make.
func (t Target) LogLikelihood(x, predictions []float64) (value float64) {
	defer func() {
		if recover() != nil || math.IsNaN(value) || math.IsInf(value, 1) {
			value = math.Inf(-1)
		}
	}()
	return t.Observe(x, predictions)
}

// Describe writes parameters for a message.
func (t Target) Describe(x []float64) string {
	const mostShown = 8
	var parts []string
	for k, name := range t.Prior.Names() {
		if k == mostShown {
			parts = append(parts, "…")
			break
		}
		parts = append(parts, fmt.Sprintf("%s = %.4g", name, x[k]))
	}
	return strings.Join(parts, ", ")
}

// Blocks returns the prior's fields, if it tells of any.
func (t Target) Blocks() []field.Block {
	if prior, ok := t.Prior.(field.Prior); ok {
		return prior.CorrelatedBlocks()
	}
	return nil
}
