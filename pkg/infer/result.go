package infer

import (
	"context"
	"fmt"
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/result/weights"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/layer"
)

// Status says whether a result can be trusted.
type Status string

const (
	// Converged means that the run reached its ESS and passed every check.
	Converged Status = "converged"
	// Unreliable means that a check failed; the warnings say which.
	Unreliable Status = "unreliable"
	// Budget means that MaxEvaluations ran out first.
	Budget Status = "budget"
	// Interim means that the run has not ended.
	Interim Status = "interim"
)

// Source says where a result's draws come from.
type Source string

const (
	// FromModel draws are resampled from weighted runs of the model.
	FromModel Source = "model"
	// FromEmulator draws are from an emulator's posterior, whose error the model has measured.
	FromEmulator Source = "emulator"
	// FromChains draws are where Markov chains on the model stood, in a run that did not converge.
	FromChains Source = "chains"
	// FromEnsemble draws were each fitted to the data and run, but not weighed.
	FromEnsemble Source = "ensemble"
)

// Result is a posterior, or the prior given an event. A figure that could not
// be estimated is NaN.
type Result struct {
	Status Status
	// Warnings are sentences that say what is wrong and what to do.
	Warnings []string
	// Draws are equally weighted, in random order, and at least as many as
	// Options.ESS. There are none if the cap came before any point was in the event.
	Draws     [][]float64
	DrawsFrom Source
	// Accuracy is how far off the worst parameter's mean may be, in posterior standard deviations, 19 times in 20.
	Accuracy float64
	// Points holds every distinct point evaluated, in order.
	Points []Point
	// Reused counts those among them that came from Options.Earlier.
	Reused int
	// ESS is the effective sample size of the final draws' weights.
	ESS float64
	// ParetoK is the shape of the weights' tail (Vehtari and others, 2024).
	ParetoK float64
	// LogEvidence is the log of the marginal likelihood, or of an event's
	// probability, and LogEvidenceSE its standard error.
	LogEvidence, LogEvidenceSE float64
	// Map approximates the result in the prior's normal coordinates:
	// Prior.FromNormal turns its draws into parameters.
	Map *layer.Mixture
	// MapEfficiency is the ESS per fresh draw from Map.
	MapEfficiency float64
	// RHat is the worst rank-normalised split R-hat of the chains that made or proposed the draws, if any did.
	RHat float64
	// Route tells the course of the run by its stages, and Rounds in detail.
	Route  []Stage
	Rounds []RoundSummary
	// Waits is the number of times that the run had to wait for the model, however many slots it had.
	Waits int

	history *history.History
	// emulated is set if the Draws are not among the Points.
	emulated *emulatedDraws
}

// Predictions returns those of the Points with these indices, from the store where Options.HeldPredictions left them there.
func (r *Result) Predictions(ctx context.Context, indices []int) ([][]float64, error) {
	if r.history == nil {
		return list.Map(indices, func(i int) []float64 { return r.Points[i].Predictions }), nil
	}
	return r.history.Predictions(ctx, list.Pick(r.history.Points, indices))
}

// Point is one evaluation of the model.
type Point struct {
	X []float64
	artifact.Evaluation
	// Round is an index into Result.Rounds.
	Round int
	// LogWeight is a final draw's log importance weight, up to a constant. It
	// is NaN for every other point.
	LogWeight float64
}

// Stage is a part of a run.
type Stage struct {
	Name        string
	Evaluations int
	// Reason is a clause that says why it ended.
	Reason string
}

// RoundSummary describes one round of evaluations.
type RoundSummary struct {
	// Phase and Temperature are as in Progress.
	Phase       string
	Temperature float64
	Evaluations int
	Layers      int
	// Efficiency is the ESS per draw of the round's points, for the density
	// that it aimed at.
	Efficiency float64
}

// Summary describes the distribution of one quantity.
type Summary struct {
	Mean, SD, Q05, Q50, Q95 float64
}

// NoEventError reports that no evaluated point was in the event.
type NoEventError struct {
	// Margin is the highest seen, at the parameters Closest.
	Margin      float64
	Closest     []float64
	Evaluations int
}

func (e *NoEventError) Error() string {
	return fmt.Sprintf("the event did not happen in %d evaluations, and the closest fell short by %.6g; "+
		"it is impossible, or too rare to find", e.Evaluations, math.Abs(e.Margin))
}

// Summarize describes a function of the parameters. It uses the weighted final
// draws, which are more precise than Draws, unless those are an emulator's. All figures are NaN if the function
// is NaN at one of them.
func (r *Result) Summarize(quantity func(x []float64) float64) Summary {
	var values, logWeights []float64
	if r.emulated != nil {
		values, logWeights = list.Map(r.Draws, quantity), make([]float64, len(r.Draws))
	}
	for i := range r.Points {
		if p := &r.Points[i]; p.LogWeight > -700 && r.emulated == nil {
			values, logWeights = append(values, quantity(p.X)), append(logWeights, p.LogWeight)
		}
	}
	if nan := math.NaN(); len(values) == 0 || floats.HasNaN(values) {
		return Summary{nan, nan, nan, nan, nan}
	}
	w := weights.Normalize(logWeights)
	mean, sd := stat.PopMeanStdDev(values, w)
	q := weights.Quantiles(values, w, 0.05, 0.5, 0.95)
	return Summary{Mean: mean, SD: sd, Q05: q[0], Q50: q[1], Q95: q[2]}
}
