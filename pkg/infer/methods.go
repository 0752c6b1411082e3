package infer

import (
	"slices"

	"github.com/knothe-maps/knothe/pkg/internal/emulator/emulate"
	"github.com/knothe-maps/knothe/pkg/internal/emulator/neural"
	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/result/check"
	"github.com/knothe-maps/knothe/pkg/internal/route"
	"github.com/knothe-maps/knothe/pkg/internal/route/table"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/chains"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/hamiltonian"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/multistart"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/simulate"
	"github.com/knothe-maps/knothe/pkg/internal/transport/mapfit"
)

// method is what a kind of run is made of. The checks' warnings are shown in their order.
type method struct {
	bridge target.Bridge
	route  route.Route
	checks []check.Check
	// isAutomatic marks a posterior whose rounds the run chooses. It plans ahead, and its map gets heavier tails than the fitted ones.
	isAutomatic bool
}

var handlers = slices.Concat(mapfit.Handlers, emulate.Handlers, neural.Handlers, chains.Handlers)

const (
	priorAdvice      = "Give narrower priors, or rescale or decorrelate the parameters."
	predictionAdvice = "Give narrower priors, rescale or decorrelate the parameters, or let the model return its predictions."
)

func automaticMethod(o Options, dim int, predicts bool) method {
	advice := predictionAdvice
	if predicts {
		advice = priorAdvice
	}
	return method{
		bridge: target.Tempering{}, route: table.Posterior(dim, predicts, o.Guess), isAutomatic: true,
		checks: checksWith(o, advice, check.Support, check.MissedMass, check.Mixing, hamiltonian.Audited, table.SearchedForModes, table.SearchedForFits,
			multistart.BestFit, chains.Drift, check.SmallSearch, check.Bounds),
	}
}

func stochasticMethod(o Options, dim int) method {
	const advice = "Make the model's estimate less noisy, for example with more particles."
	return method{bridge: target.Tempering{}, route: table.Stochastic(dim), checks: checksWith(o, advice, check.Support, check.Bounds), isAutomatic: true}
}

func scheduledMethod(o Options) method {
	const advice = "Give the schedule more and lower temperatures, or leave it out for an automatic run."
	return method{bridge: target.Tempering{}, route: table.Schedule(o.Schedule, o.SamplesPerLayer), checks: checksWith(o, advice, check.Support, check.Bounds)}
}

func eventMethod(o Options, dim int) method {
	return method{bridge: target.LevelSets{}, route: table.Event(dim), checks: checksWith(o, priorAdvice, check.Reached, check.MissedMass)}
}

func simulationMethod() method {
	return method{bridge: target.Tempering{}, route: table.Simulation(), checks: []check.Check{simulate.UntilTheCap}}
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
