package report

import (
	"fmt"
	"math"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/results"
	"github.com/knothe-maps/knothe/pkg/infer"
)

type verdict struct {
	// Tone is "good", "careful" or "bad", a class in the style sheet.
	Tone           string
	Headline, Body string
	Warnings       []string
}

func (v *view) verdict() verdict {
	s := v.Summary
	out := verdict{Tone: "bad", Warnings: s.Warnings}
	done, checks := "The run converged", "It reached its goal, and its checks found nothing wrong with the sampling."
	switch {
	case v.is(results.KindSimulation):
		done, checks = "The simulation is complete", "These are draws from the prior: the observed data played no part."
	case v.is(results.KindPrediction):
		done, checks = "The prediction is complete", "The model was run at draws of the result in "+s.From+", and nothing was calibrated."
	case s.Learning != nil:
		done, checks = "The fit converged", "The density is an approximation: judge it by the held-out score and by the figures below."
	}
	switch {
	case s.Status == infer.Budget:
		out.Headline = "Do not trust these results yet: the budget ran out"
		out.Body = "The run stopped at its cap on model evaluations, so every figure on this page may be far off."
	case s.Status == infer.Interim:
		out.Headline = "Interim results: the run has not ended"
		out.Body = "This is what its model runs tell so far, and every figure on this page may be far off."
	case s.Status == infer.Unreliable:
		out.Headline = "Do not trust these results: the run is unreliable"
		out.Body = "A check failed, so every figure on this page may be wrong."
	case len(s.Warnings) > 0:
		out.Tone, out.Headline = "careful", done+", with "+human.Count(len(s.Warnings), "warning")
	default:
		out.Tone, out.Headline, out.Body = "good", done, checks
	}
	return out
}

// A fact is a headline figure, with a few words on how to read it.
type fact struct{ Name, Value, Meaning string }

func (v *view) facts() []fact {
	s := v.Summary
	facts := validationFacts(s.Validation, "")
	if s.Event != nil {
		facts = append(facts, fact{"Probability", s.Probability.Digits(3) + " ±\u00a0" + s.ProbabilitySE.Digits(2), "that " + s.Condition})
	}
	if s.Sampling != nil && s.Accuracy > 0 {
		facts = append(facts, fact{"Accuracy of the means", s.Accuracy.Digits(2) + "\u00a0sd", "19 times in 20, " + s.DrawsInWords()})
	}
	if s.BestFit != nil {
		facts = append(facts, fact{"Best log-likelihood", s.BestFit.LogLikelihood.Decimals(2), "of all the points evaluated"})
	}
	if s.Evidence != nil && finite(float64(s.LogEvidence)) {
		facts = append(facts, fact{"Log evidence", s.LogEvidence.Decimals(3) + " ±\u00a0" + s.LogEvidenceSE.Decimals(3), "for comparing models on the same data"})
	}
	if s.Sampling != nil {
		facts = append(facts, fact{"Model evaluations", human.Int(s.Evaluations), human.Int(s.FailedEvaluations) + " failed"})
	}
	if s.Sampling != nil && s.RHat != nil {
		facts = append(facts, fact{"R-hat", s.RHat.Decimals(2), "the worst of the chains; near 1, they agree"})
	}
	if s.Sampling != nil && s.DistinctDraws > 0 && (!s.IsWeighed() || s.DrawsFrom == infer.FromChains) {
		facts = append(facts, fact{"Distinct draws", human.Int(s.DistinctDraws), "each a run of the model"})
	}
	if s.Sampling != nil && !v.isForward() && s.IsWeighed() {
		ess := "n/a"
		if finite(float64(s.ESS)) {
			ess = human.Int(int(s.ESS))
		}
		facts = append(facts,
			fact{"Effective sample size", ess, "the worth in independent draws"},
			fact{"Pareto k", s.ParetoK.Decimals(2), v.paretoMeaning()},
			fact{"Map efficiency", s.MapEfficiency.Decimals(2), "with " + human.Count(s.Layers, "layer") + "; a perfect map has 1"})
	}
	if s.Learning != nil {
		meaning := "of " + human.Count(len(v.Names), "column")
		if len(s.Given) > 0 {
			meaning += ", given " + human.List(s.Given)
		}
		facts = append(facts,
			fact{"Held-out log-likelihood", s.HeldOut.Decimals(3), "a row; higher is better"},
			fact{"A Gaussian's", s.GaussianHeldOut.Decimals(3), "on the same rows"},
			fact{"Rows", human.Int(s.Rows), meaning},
			fact{"Layers", human.Int(s.Layers), "in the map"})
	}
	return facts
}

func validationFacts(scores *results.Validation, qualifier string) []fact {
	if scores == nil {
		return nil
	}
	return append([]fact{
		{"Coverage" + qualifier, percent(float64(scores.Coverage)), "of " + human.Count(scores.Rows, "observation") + " lie in their 90% intervals"},
		{"RMSE" + qualifier, scores.RMSE.Digits(3), "the root mean square error"},
		{"Log score" + qualifier, scores.LogScore.Decimals(3), "the mean log predictive density; higher is better"},
	}, validationFacts(scores.HeldOut, ", held out")...)
}

func (v *view) paretoMeaning() string {
	if v.Summary.Status == infer.Converged && v.Summary.ParetoK >= 0.7 {
		return "high, but harmless: no single weight is large"
	}
	return "below 0.7, the weights are sound"
}

// percent has two digits, or as many as keep it from reading as all.
func percent(share float64) string {
	switch {
	case !finite(share):
		return ""
	case share >= 1:
		return numeral(math.Round(100*share), 3) + "%"
	case share >= 0.995:
		return fmt.Sprintf("%.1f%%", math.Floor(1000*share)/10)
	}
	return numeral(100*share, 2) + "%"
}
