package table

import (
	"github.com/knothe-maps/knothe/internal/ablation"
	"github.com/knothe-maps/knothe/pkg/internal/emulator/emulate"
	"github.com/knothe-maps/knothe/pkg/internal/emulator/linear"
	"github.com/knothe-maps/knothe/pkg/internal/route"
	"github.com/knothe-maps/knothe/pkg/internal/route/stage"
	"github.com/knothe-maps/knothe/pkg/internal/strategy"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/adaptive"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/chains"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/emulated"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/ensemble"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/event"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/explore"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/gaussian"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/guess"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/hamiltonian"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/linearise"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/multistart"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/particles"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/schedule"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/search"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/simulate"
)

// A strategy's name is stored with its rounds and its state, so none may change.

type stages = map[stage.Name]route.Stage

const drawingFromPrior = "drawing from the prior"

func mainStage[State any](name string, s strategy.Strategy[State], activity string) route.Stage {
	return route.Stage{Entry: strategy.Named(name, s), Activity: activity}
}

func detour[State any](name string, s strategy.Strategy[State], activity string) route.Stage {
	return route.Stage{Entry: strategy.Named(name, s), Activity: activity, IsDetour: true}
}

// leastForMap is the number of possible points that a first map takes.
func leastForMap(dim int) int { return 2*dim + 6 }

// Stochastic has no emulator and no search, which would take the noise for the model's shape.
func Stochastic(dim int) route.Route {
	return route.Route{Start: stage.Exploring, Rules: rules, Stages: stages{
		stage.Exploring: mainStage("explore", explore.Strategy{Possible: leastForMap(dim), Covers: true}, drawingFromPrior),
		stage.Tempering: mainStage("adaptive", adaptive.Strategy{HasCollapsed: hasCollapsed}, "drawing from a map of the weighted runs"),
		stage.Particles: mainStage("particles", particles.Strategy{}, "moving particles on the model"),
	}}
}

// Posterior is the route of a model that repeats itself. The guess may be empty.
func Posterior(dim int, predicts bool, start []float64) route.Route {
	r := Stochastic(dim)
	s := r.Stages
	s[stage.Covering], s[stage.Restarting] = s[stage.Exploring], mainStage("restart", explore.Restart{}, "beginning anew from the prior")
	ofLikelihood := func(trust emulated.Trust) route.Stage {
		return mainStage("emulated-likelihood", emulated.Strategy{Trainer: emulate.LogLikelihood, Trust: trust, Device: ablation.LikelihoodEmulator},
			"drawing with an emulator of the likelihood")
	}
	s[stage.Tempering] = route.Stage{Entry: s[stage.Tempering].HelpedBy(ofLikelihood(emulated.Occasional{}).Entry), Activity: s[stage.Tempering].Activity}
	if dim <= mostForLikelihoodSurrogate {
		s[stage.InterpolatingLikelihood] = ofLikelihood(emulated.LikelihoodLeading{})
	}
	first := explore.Strategy{Possible: leastForMap(dim)}
	if predicts {
		first.Possible = emulated.LeastPoints(dim)
		addEmulators(&r, dim)
	}
	s[stage.Exploring] = mainStage("explore", first, drawingFromPrior)
	if len(start) > 0 && dim <= mostInterpolated {
		s[stage.Guessing] = mainStage(guess.Name, guess.Strategy{Point: start}, "trying the guess")
	}
	if dim <= mostSearched {
		for name, scope := range map[stage.Name]search.Scope{stage.Searching: search.Thorough, stage.SearchingEarly: search.Early, stage.FollowingStrays: search.Strays} {
			s[name] = detour(search.Name, search.Strategy{Scope: scope, Trainer: emulate.Predictions}, "searching for further modes")
		}
	}
	return r
}

// addEmulators adds the stages that need the model's predictions.
func addEmulators(r *route.Route, dim int) {
	s, hasNetwork := r.Stages, dim > mostWithoutNetwork
	if dim <= mostInterpolated {
		s[stage.Interpolating] = mainStage("emulated-predictions", emulated.Strategy{
			Trainer: emulate.Predictions, Trust: emulated.Leading{HandsOver: hasNetwork}, Device: ablation.PredictionEmulator,
		}, "drawing with an emulator of the predictions")
	} else {
		r.Start = stage.Linearising
	}
	if dim <= mostClimbed {
		s[stage.Probing] = detour(multistart.Name, multistart.Strategy{Need: multistart.Probe, DoubtsRidges: leavesMuchFree}, "trying a few fits from other starts")
		s[stage.Optimising] = detour(multistart.Name, multistart.Strategy{Need: multistart.Full}, "fitting the data from many starts")
		s[stage.Chains] = mainStage(chains.Name, chains.Strategy{}, "following ridges with Markov chains")
	}
	if hasNetwork {
		s[stage.Network] = mainStage("hamiltonian", &hamiltonian.Strategy{}, "drawing with a neural emulator")
		space := &linear.Space{}
		s[stage.Linearising] = mainStage("linearise", linearise.Strategy{Space: space, Runs: probesWanted}, "fitting the data, and learning the Jacobian")
		s[stage.NormalDraws] = mainStage("gaussian", gaussian.Strategy{Space: space}, "drawing from the normal approximation")
		s[stage.Ensemble] = mainStage("ensemble", ensemble.Strategy{Space: space}, "fitting each draw to the data")
		s[stage.WeightedEnsemble] = mainStage("weighted-ensemble", ensemble.Weighted{Space: space}, "fitting each draw to the data, and weighing it")
	}
}

// Schedule is the paper's algorithm.
func Schedule(temperatures []float64, samplesPerLayer int) route.Route {
	return route.Route{Start: stage.Scheduled, Stages: stages{
		stage.Scheduled: mainStage("schedule", schedule.Strategy{Temperatures: temperatures, SamplesPerLayer: samplesPerLayer}, "following the schedule"),
	}}
}

// Event is the route to an event's probability.
func Event(dim int) route.Route {
	return route.Route{
		Start: stage.Exploring,
		Stages: stages{
			stage.Exploring: mainStage("explore", explore.Strategy{First: event.Batch(dim), Possible: leastForMap(dim)}, drawingFromPrior),
			stage.Levels:    mainStage("event", event.Strategy{}, "drawing ever closer to the event"),
		},
		Rules: []route.Rule{{From: from(stage.Exploring), On: anyEnding, To: stage.Levels}},
	}
}

// Simulation draws from the prior until the cap.
func Simulation() route.Route {
	return route.Route{Start: stage.Simulating, Stages: stages{stage.Simulating: mainStage("simulate", simulate.Strategy{}, drawingFromPrior)}}
}
