// Package table holds the route of each kind of run: every change of stage, and
// every threshold that chooses between stages. docs/architecture.md draws them.
package table

import (
	"github.com/knothe-maps/knothe/internal/ablation"
	"github.com/knothe-maps/knothe/pkg/internal/route"
	"github.com/knothe-maps/knothe/pkg/internal/route/stage"
	"github.com/knothe-maps/knothe/pkg/internal/strategy/multistart"
)

var (
	done, gaveUp, anyEnding = []stage.Cause{stage.Done}, []stage.Cause{stage.GaveUp}, route.AnyEnding

	// mapping are the stages that draw from a transport map, and so can be interrupted and taken up again.
	mapping = []stage.Name{stage.Interpolating, stage.InterpolatingLikelihood, stage.Tempering}
)

const (
	poorRounds, lostRidge, lostFit stage.Cause = "poor rounds", "lost ridge", "doubtful fit"
	searchDue, moreRuns            stage.Cause = "search due", "more runs"
)

func from(stages ...stage.Name) []stage.Name { return stages }

// rules are those of a posterior. One that leads to a stage which a problem does not have is passed over.
var rules = []route.Rule{
	// Find the mass.
	{From: from(stage.Exploring), On: done, If: hasRoomForGuess, To: stage.Guessing},
	{From: from(stage.Exploring, stage.Guessing), On: done, If: uses(ablation.PredictionEmulator), To: stage.Interpolating},
	{From: from(stage.Exploring, stage.Guessing), On: done, To: stage.Network},
	{From: from(stage.Exploring, stage.Guessing), On: done, To: stage.Covering},
	{From: from(stage.Exploring, stage.Covering), On: anyEnding, To: stage.Tempering},
	{From: from(stage.Tempering), If: canExploreAgain, To: stage.Exploring, Cause: moreRuns, Reason: "the cap was raised"},
	{From: from(stage.Tempering), If: suitsLikelihoodSurrogate, To: stage.InterpolatingLikelihood, Cause: "few runs", Reason: "the runs were too few for weights alone"},
	{From: from(stage.InterpolatingLikelihood), If: needsWeights, To: stage.Tempering, Cause: "weights needed", Reason: "a few runs could not test the emulator"},

	// A large problem begins with its Jacobian.
	{From: from(stage.Linearising), On: done, If: hasNormalDraws, To: stage.NormalDraws},
	{From: from(stage.Linearising), On: done, If: suitsNetwork, To: stage.NormalDraws},
	{From: from(stage.Linearising), On: done, If: affordsWeights, To: stage.WeightedEnsemble},
	{From: from(stage.Linearising), On: done, To: stage.Ensemble},
	{From: from(stage.Linearising), If: not(uses(ablation.Jacobian)), To: stage.Network, Cause: "ablation"},
	{From: from(stage.NormalDraws), If: outgrewNormal, To: stage.Network, Cause: poorRounds, Reason: "the posterior is too far from normal"},
	{From: from(stage.WeightedEnsemble), If: weightsAreUseless, To: stage.Network, Cause: poorRounds, Reason: "the weights were too uneven"},
	{From: from(stage.Ensemble, stage.NormalDraws), If: wantsMoreProbes, To: stage.Linearising, Cause: moreRuns, Reason: "the cap was raised"},
	{From: from(stage.Ensemble), If: wantsAnotherEnding, To: stage.Linearising, Cause: moreRuns, Reason: "the cap was raised"},
	{From: from(stage.Linearising, stage.NormalDraws, stage.Ensemble, stage.WeightedEnsemble), On: gaveUp, To: stage.Network},

	// Follow ridges. These come before the emulator's end, since poor rounds are their sign too.
	{From: mapping, If: needsFits(multistart.Full), To: stage.Optimising, Cause: lostRidge, Reason: "the draws may have lost a ridge or a better fit"},
	{From: mapping, If: needsFits(multistart.Probe), To: stage.Probing, Cause: lostFit, Reason: "the priors leave room for a better fit"},
	{From: from(stage.Probing), On: gaveUp, To: stage.Optimising},
	{From: from(stage.Optimising), On: done, To: stage.Chains},
	{From: from(stage.Probing, stage.Optimising), On: anyEnding, To: route.Back},
	{From: from(stage.Chains), On: gaveUp, To: stage.Restarting},

	// Look for more mass.
	{From: mapping, If: isReadyForSearch, To: stage.Searching, Cause: searchDue, Reason: "the map fitted the modes that it knew"},
	{From: mapping, If: isLost, To: stage.SearchingEarly, Cause: poorRounds, Reason: "the final draws stayed useless"},
	{From: mapping, If: hasStrays, To: stage.FollowingStrays, Cause: "strays", Reason: "a check found points that the map does not reach"},
	{From: from(stage.Searching, stage.SearchingEarly, stage.FollowingStrays), On: anyEnding, To: route.Back},

	// Fall back on what needs less of the model's shape.
	{From: from(stage.Interpolating), If: picksMislead, To: stage.Tempering, Cause: poorRounds, Reason: "the map alone would draw better than the interpolant picks"},
	{From: from(stage.Interpolating), If: hasStalled(patience), To: stage.Network, Cause: poorRounds, Reason: "the interpolant led too many poor rounds"},
	{From: from(stage.Interpolating), If: hasStalledForLong, To: stage.Restarting, Cause: poorRounds, Reason: "the interpolant led too many poor rounds"},
	{From: from(stage.Interpolating), On: gaveUp, If: hasNoFinalDraws, To: stage.Linearising},
	{From: from(stage.Interpolating), On: gaveUp, To: stage.Network},
	{From: from(stage.Interpolating), On: gaveUp, If: hasLeftThePrior, To: stage.Restarting},
	{From: from(stage.Restarting), On: done, If: interpolantWasSound, To: stage.Interpolating},
	{From: from(stage.Interpolating, stage.Network, stage.Restarting), On: anyEnding, To: stage.Covering},
	{From: from(stage.InterpolatingLikelihood), If: hasStalled(patience), To: stage.Tempering, Cause: poorRounds, Reason: "the emulator led too many poor rounds"},
	{From: from(stage.InterpolatingLikelihood), On: gaveUp, To: stage.Tempering},
	{From: from(stage.Tempering), On: gaveUp, If: uses(ablation.Particles), To: stage.Particles},
	{From: from(stage.Particles), On: []stage.Cause{stage.Done, stage.OutOfRuns}, To: stage.Tempering},
	{From: from(stage.Tempering), If: canResumeParticles, To: stage.Particles, Cause: moreRuns, Reason: "the cap was raised"},
}
