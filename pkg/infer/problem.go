// Package infer computes posteriors and the probabilities of rare events with
// few runs of an expensive model. docs/method.md explains how.
package infer

import (
	"fmt"
	"math"
	"slices"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/run/reuse"
	"github.com/knothe-maps/knothe/pkg/task"
)

// Prior describes parameters as a transform of independent standard normals.
// Package dist builds one from named distributions.
type Prior interface {
	// Names returns the name of each scalar parameter.
	Names() []string
	// FromNormal sets x to the parameters that belong to z. x[k] depends on
	// z[:k+1] alone and rises with z[k]; an infinite z[k] gives the end of its
	// support. A field of package dist may order its own elements otherwise. It must be safe for concurrent use.
	FromNormal(x, z []float64)
}

// Problem is a prior and a likelihood. Give either LogLikelihood, or Predict
// and Observe, which usually needs far fewer runs of the model. The functions
// are called from several goroutines, and must not change their arguments.
type Problem struct {
	Prior Prior
	// LogLikelihood returns -Inf for an impossible point. An error, NaN, +Inf
	// or a panic is recorded as a failure of that point.
	LogLikelihood func(x []float64) (float64, error)
	// Predict is the expensive model. It returns the same number of values for
	// every x.
	Predict func(x []float64) ([]float64, error)
	// Observe returns the log-likelihood of the data given predictions. It is
	// called very often, also with approximate predictions, so it must be cheap.
	Observe func(x, predictions []float64) float64
	// Used, if set, returns the rising indices of those among so many predictions that Observe
	// reads. The others are forecasts: they are stored, and cost the inference nothing.
	Used func(predictions int) []int
	// Stochastic says that the model is random. Its likelihood, or that of its predictions,
	// is then an unbiased estimate, and the randomness is integrated out.
	Stochastic bool
	// Version names the functions and their data. A Store that was written under another is refused.
	Version string
}

// Options tune a run. The zero value suits most problems.
type Options struct {
	// Seed decides every random choice.
	Seed uint64
	// ESS is the effective sample size to reach: by default 2000 for a
	// posterior and 500 for an event.
	ESS int
	// Accuracy, if positive, is the goal in place of ESS: each posterior mean is to be
	// known to within so many posterior standard deviations, 19 times in 20.
	Accuracy float64
	// MaxEvaluations, if positive, is a hard cap on runs of the model, with the few that test its repeatability.
	MaxEvaluations int
	// Batch is the number of points in a round. By default it follows the
	// dimension.
	Batch int
	// Alpha, if set, chooses the α-divergence under which SoS layers are fitted.
	Alpha *float64
	// Degree, if positive, fixes the total degree of SoS layers.
	Degree int
	// RejectFailures declares that points where the model fails are impossible.
	RejectFailures bool
	// Guess is a point worth trying, with NaN for the parameters that it leaves open.
	// It changes what a run costs, never its posterior.
	Guess []float64
	// Earlier is what a run with an empty Store may start from.
	Earlier Earlier
	// RetryFailed runs the model again at the failures in the Store.
	RetryFailed bool
	// Eager plans each round from the runs that have arrived, if the Evaluator is the
	// coordinator's queue. The result then depends on timing.
	Eager bool
	// Interim runs no model and stores nothing. The result is what the Store tells so far.
	Interim bool

	// Schedule, if given, runs the paper's algorithm: one SoS layer for each of
	// these temperatures, which rise to 1.
	Schedule []float64
	// SamplesPerLayer is the number of evaluations for each layer of a
	// Schedule, 1000 by default.
	SamplesPerLayer int

	// HeldPredictions, if positive, bounds the predictions that a run with a Store keeps in
	// memory, counted in numbers. The others are empty in Result.Points; Result.Predictions reads them.
	HeldPredictions int

	// Progress, if set, hears of every stored group of evaluations and every
	// change of phase. Calls do not overlap.
	Progress func(Progress)
	task.Backend
}

// Earlier is knowledge of the same parameters from before a run. The caller vouches for its values.
type Earlier struct {
	// Store, if set, holds an earlier run. Its predictions are judged anew by Problem.Observe.
	Store artifact.Store
	// Prior is that run's, if it differs. Parameters are matched by name, and the
	// model must not depend on those that only one of the two priors has.
	Prior Prior
	// IsStale says that the model has changed since, so that only the run's map is of use.
	IsStale bool
	// Runs were made elsewhere. They train the emulator, and never count as draws.
	Runs []Point
}

func (e Earlier) source() reuse.Source {
	return reuse.Source{Store: e.Store, EarlierPrior: e.Prior, IsStale: e.IsStale, Runs: list.Map(e.Runs, func(p Point) history.Point {
		return history.Point{X: p.X, Evaluation: p.Evaluation}
	})}
}

// Progress is the state of a run that is under way.
type Progress struct {
	// Round counts from 1.
	Round int
	// Phase says in a word what the run is doing, for people to read.
	Phase string
	// Activity says it in a clause, and why the run goes on if it has its ESS already.
	Activity string
	// Temperature is the exponent of the likelihood, or for an event the
	// margin that its draws now pass, which rises to 0.
	Temperature float64
	Layers      int
	Evaluations int
	Failures    int
	// ESS is that of the final draws so far, and TargetESS the one to reach.
	ESS, TargetESS float64
	// Remaining is a guess at the evaluations still to come, and 0 if there is none yet.
	Remaining int
	// Planning says that the run is at its own work between rounds, and not waiting for the model.
	Planning bool
}

// evaluate runs the model, and turns whatever goes wrong into a failure of the point.
func (p Problem) evaluate(x []float64) (e artifact.Evaluation) {
	failure := func(cause string) artifact.Evaluation {
		return artifact.Evaluation{LogLikelihood: math.Inf(-1), Failure: cause}
	}
	defer func() {
		if cause := recover(); cause != nil {
			e = failure(fmt.Sprint("the model panicked: ", cause))
		}
	}()
	var err error
	if p.Predict == nil {
		e.LogLikelihood, err = p.LogLikelihood(x)
	} else if e.Predictions, err = p.Predict(x); err == nil {
		e.Predictions = slices.Clone(e.Predictions)
		e.LogLikelihood = p.Observe(x, e.Predictions)
	}
	switch {
	case err != nil:
		return failure("the model failed: " + err.Error())
	case math.IsNaN(e.LogLikelihood) || math.IsInf(e.LogLikelihood, 1):
		return failure(fmt.Sprint("the log-likelihood is ", e.LogLikelihood))
	}
	return e
}
