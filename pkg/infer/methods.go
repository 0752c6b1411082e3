package infer

import (
	"slices"

	"github.com/knothe-maps/knothe/internal/ablation"
	"github.com/knothe-maps/knothe/pkg/internal/emulator/emulate"
	"github.com/knothe-maps/knothe/pkg/internal/emulator/neural"
	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/result/check"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/adaptive"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/chains"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/emulated"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/event"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/explore"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/guess"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/hamiltonian"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/multistart"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/particles"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/schedule"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/search"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/simulate"
	"github.com/knothe-maps/knothe/pkg/internal/transport/mapfit"
)

// method lists what a kind of run is made of. The first strategy that has a plan
// gets the round, and the checks' warnings are shown in their order.
type method struct {
	bridge     target.Bridge
	strategies []strategy.Entry
	checks     []check.Check
	// isAutomatic marks a posterior whose rounds the run chooses. It plans ahead, and its map gets heavier tails than the fitted ones.
	isAutomatic bool
}

var handlers = slices.Concat(mapfit.Handlers, emulate.Handlers, neural.Handlers, chains.Handlers)

const (
	priorAdvice      = "Give narrower priors, or rescale or decorrelate the parameters."
	predictionAdvice = "Give narrower priors, rescale or decorrelate the parameters, or let the model return its predictions."
)

const (
	// Above the first dimension a network takes over from an interpolant that fails,
	// and above the second, where the interpolant's cubic cost rules it out, at once.
	mostWithoutNetwork, mostInterpolated = 20, 128
)

func automaticMethod(o Options, dim int, predicts bool) method {
	hasNetwork := predicts && dim > mostWithoutNetwork
	interpolated := []strategy.Entry{
		strategy.Named(search.Name, search.Strategy{Trainer: emulate.Predictions}),
		strategy.Named("emulated-predictions", emulated.Strategy{Trainer: emulate.Predictions, Trust: emulated.Leading{HandsOver: hasNetwork}, Device: ablation.PredictionEmulator}),
	}
	checks := []check.Check{check.Support, check.MissedMass, check.Mixing, search.Finished}
	advice := predictionAdvice
	if predicts {
		advice = priorAdvice
	}
	var ridges []strategy.Entry
	if predicts && dim <= multistart.MostDim {
		ridges = []strategy.Entry{
			strategy.Named(multistart.Name, multistart.Strategy{NeedOf: multistart.NeedOf}),
			strategy.Named(chains.Name, chains.Strategy{Follows: multistart.Name, Inputs: multistart.Inputs}),
		}
		checks = append(checks, multistart.Vouched, chains.Drift)
	}
	interpolated = slices.Concat([]strategy.Entry{strategy.Named(guess.Name, guess.Strategy{Point: o.Guess})}, ridges, interpolated)
	var network []strategy.Entry
	if hasNetwork {
		network = append(network, strategy.Named("hamiltonian", &hamiltonian.Strategy{Explores: dim > mostInterpolated}))
	}
	if hasNetwork && dim > mostInterpolated {
		interpolated = nil
	}
	return method{
		bridge: target.Tempering{},
		strategies: slices.Concat(interpolated, network, []strategy.Entry{
			strategy.Named("explore", explore.Strategy{Covers: true}),
			strategy.Named("emulated-likelihood", emulated.Strategy{Trainer: emulate.LogLikelihood, Trust: emulated.Occasional{}, Device: ablation.LikelihoodEmulator}),
			strategy.Named("adaptive", adaptive.Strategy{}),
			strategy.Named("particles", particles.Strategy{}),
		}),
		checks:      checksWith(o, advice, append(checks, check.SmallSearch, check.Bounds)...),
		isAutomatic: true,
	}
}

// stochasticMethod has no emulator and no search, which would take the noise for the model's shape.
func stochasticMethod(o Options) method {
	const advice = "Make the model's estimate less noisy, for example with more particles."
	return method{
		bridge: target.Tempering{},
		strategies: []strategy.Entry{
			strategy.Named("explore", explore.Strategy{Covers: true}),
			strategy.Named("adaptive", adaptive.Strategy{}),
			strategy.Named("particles", particles.Strategy{}),
		},
		checks:      checksWith(o, advice, check.Support, check.Bounds),
		isAutomatic: true,
	}
}

func scheduledMethod(o Options) method {
	const advice = "Give the schedule more and lower temperatures, or leave it out for an automatic run."
	return method{
		bridge:     target.Tempering{},
		strategies: []strategy.Entry{strategy.Named("schedule", schedule.Strategy{Temperatures: o.Schedule, SamplesPerLayer: o.SamplesPerLayer})},
		checks:     checksWith(o, advice, check.Support, check.Bounds),
	}
}

func eventMethod(o Options, dim int) method {
	return method{
		bridge: target.LevelSets{},
		strategies: []strategy.Entry{
			strategy.Named("explore", explore.Strategy{First: event.Batch(dim)}),
			strategy.Named("event", event.Strategy{}),
		},
		checks: checksWith(o, priorAdvice, check.Reached, check.MissedMass),
	}
}

func simulationMethod() method {
	return method{
		bridge:     target.Tempering{},
		strategies: []strategy.Entry{strategy.Named("simulate", simulate.Strategy{})},
		checks:     []check.Check{simulate.UntilTheCap},
	}
}

// checksWith returns the checks of every weighted sample, and then a method's own.
func checksWith(o Options, advice string, own ...check.Check) []check.Check {
	checks := []check.Check{check.SampleSize}
	if !o.Interim {
		checks = append(checks, check.Progress(advice))
	}
	checks = append(checks, check.Repeatability)
	if !o.RejectFailures {
		checks = append(checks, check.Failures)
	}
	return slices.Concat(checks, []check.Check{check.HeavyTail, check.Spread}, own)
}
