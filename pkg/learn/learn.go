// Package learn estimates a density, or a conditional density, from samples.
//
// It runs Algorithm 1 of Zanger, Zahm, Cui and Schreiber (arXiv:2402.17943), which
// stacks sum-of-squares layers along a diffusion, and blends the result with a
// triangular map of small neural networks, in the proportion that suits held-out
// rows best. docs/learning-method.md describes the method.
package learn

import (
	"context"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/internal/transport/mdn"
	"github.com/knothe-maps/knothe/pkg/layer"
	"github.com/knothe-maps/knothe/pkg/task"
)

// Table holds samples, one a row. NaN marks a missing cell.
type Table struct {
	Names []string
	Rows  [][]float64
}

// Result is a learned density with the evidence for it. Its log-likelihoods are
// means over rows that the fit in question did not train on, in the table's own
// units, and conditional if columns are given.
type Result struct {
	Model *Model
	// Rows counts the rows that were used.
	Rows int
	// LogLikelihood is the model's, and GaussianLogLikelihood a plain Gaussian's.
	LogLikelihood, GaussianLogLikelihood float64
	// Curve[ℓ] is Algorithm 1's log-likelihood with ℓ layers, averaged over its stacks.
	Curve []float64
	// SoSLayers counts the model's sum-of-squares layers, in all stacks together.
	// SoSWeight is their share of the density; the networks have the rest.
	SoSLayers int
	SoSWeight float64
	// Warnings say which rows and columns were left out or are doubtful, and what to do.
	Warnings []string
}

// Density learns the density of a table's rows. With a store in its backend, the
// same call again resumes. A fault in the table or options is an *InputError.
func Density(ctx context.Context, table Table, opts Options) (*Result, error) {
	data, err := clean(table, opts.Columns, opts.Given)
	if err != nil {
		return nil, err
	}
	if err := opts.complete(len(data.rows), len(data.names), data.given); err != nil {
		return nil, err
	}
	r := &run{Options: opts, sample: newSample(data, opts.stream("sample", 0)), fitter: fitterOf(opts.Backend)}
	plain, err := r.newFrame(linearWarps(r.rows))
	if err != nil {
		return nil, err
	}
	result, err := r.learn(ctx, plain)
	if err != nil {
		return nil, err
	}
	result.Model.names, result.Rows = data.names, len(data.rows)
	result.GaussianLogLikelihood = stat.Mean(r.validated(plain.logProb), nil)
	result.Warnings = slices.Concat(data.warnings, r.warnings, result.Warnings)
	return result, nil
}

func (r *run) learn(ctx context.Context, f *frame) (result *Result, err error) {
	if r.Preconditioner == Affine {
		if f, err = r.warpIfBetter(f); err != nil {
			return nil, err
		}
	}
	stacks, err := r.diffuse(ctx, f)
	if err != nil {
		return nil, err
	}
	var networks *estimate
	var inputExperts [][]mdn.Expert
	if !r.SoSOnly {
		if networks, inputExperts, err = r.fitNetworks(ctx, f); err != nil {
			return nil, err
		}
	}
	result, components, err := r.blend(stacks, networks)
	if err != nil {
		return nil, err
	}
	if r.Preconditioner == Affine {
		guard, err := r.guard(f)
		if err != nil {
			return nil, err
		}
		components = append(components, guard)
	}
	result.Model = &Model{}
	if result.Model.mixture, err = layer.NewMixture(components...); err != nil {
		return nil, err
	}
	result.Model.inputs, err = r.newInputs(f, inputExperts)
	return result, err
}

// run is one call of Density.
type run struct {
	Options
	*sample
	fitter task.Fitter
}

// stream returns the random numbers for one purpose. They do not depend on what
// was drawn before, so a resumed run repeats them.
func (o *Options) stream(purpose string, index int) *rand.Rand {
	key := uint64(index)
	for _, b := range []byte(purpose) {
		key = (key ^ uint64(b)) * 0x100000001b3
	}
	return rand.New(rand.NewPCG(o.Seed, key))
}

func (o *Options) report(p Progress) {
	if o.Progress != nil {
		o.Progress(p)
	}
}
