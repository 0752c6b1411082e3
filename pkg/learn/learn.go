// Package learn estimates a density, or a conditional density, from samples.
//
// The result is one transport map. Next to the data it has a transform of each
// column and a triangular layer of small neural networks. On those it stacks
// sum-of-squares layers along a diffusion, by Algorithm 1 of Zanger, Zahm, Cui
// and Schreiber (arXiv:2402.17943). docs/learning.md describes the method.
package learn

import (
	"context"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/layer"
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
	// Curve[ℓ] is the log-likelihood with ℓ sum-of-squares layers, for all that
	// were tried. The model keeps SoSLayers of them.
	Curve     []float64
	SoSLayers int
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
	r := &run{Options: opts, sample: newSample(data, opts.stream("sample", 0)), fitter: &fitter{opts.Backend, storePrefix(data, opts)}}
	base, err := r.precondition(ctx)
	if err != nil {
		return nil, err
	}
	result := &Result{Rows: len(data.rows), GaussianLogLikelihood: base.gaussianLogLikelihood}
	stack, err := r.diffuse(ctx, base.residuals, stat.Mean(base.logProb, nil))
	if err != nil {
		return nil, err
	}
	result.Curve, result.SoSLayers, result.LogLikelihood = stack.curve, stack.kept, stack.curve[stack.kept]
	transport, err := layer.NewMap(len(data.names), slices.Concat(base.layers, stack.layers[:stack.kept])...)
	if err != nil {
		return nil, err
	}
	result.Model = &Model{names: data.names, transport: transport, inputs: base.inputs}
	result.Warnings = slices.Concat(data.warnings, r.sample.warnings, stack.warnings)
	return result, nil
}

// run is one call of Density.
type run struct {
	Options
	*sample
	fitter *fitter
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

// clearlyBetter reports whether the first log-likelihoods beat the second, row
// by row, by that many standard errors.
func clearlyBetter(first, second []float64, errors float64) bool {
	mean, deviation := stat.MeanStdDev(floats.SubTo(make([]float64, len(first)), first, second), nil)
	return mean > errors*stat.StdErr(deviation, float64(len(first)))
}
