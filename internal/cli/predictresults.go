package cli

import (
	"context"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/outdir"
	"github.com/knothe-maps/knothe/internal/program"
	"github.com/knothe-maps/knothe/internal/report"
	"github.com/knothe-maps/knothe/internal/results"
	"github.com/knothe-maps/knothe/internal/scenario"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// mostFailed is the share of the draws that may fail in a prediction that is trusted: one tail of a 90% interval.
const mostFailed = 0.05

// publishPrediction takes a run for each of the plan's draws.
func (ss *session) publishPrediction(ctx context.Context, task prediction, runs []infer.Point, seed uint64) error {
	p, points, planned := task.problem, []infer.Point(nil), 0
	for i, d := range task.plan.Draws {
		if planned += d.Copies; runs[i].Failure == "" {
			points, runs[i].LogWeight = append(points, slices.Repeat(runs[i:i+1], d.Copies)...), math.Log(float64(d.Copies))
		}
	}
	stream(seed, "order").Shuffle(len(points), func(i, j int) { points[i], points[j] = points[j], points[i] })
	quantities, err := quantitiesAt(ctx, p, points)
	if err != nil {
		return err
	}
	parameters, _ := splitPoints(points)
	draws, fit := results.WithDerived(quantities, parameters), predictedAt(p, points, seed)

	summary := task.summary(draws, runs, 1-float64(len(points))/float64(planned))
	var doubts []string
	summary.Validation, doubts = scenario.Validate(forecastsAt(p, points, seed), task.fitted)
	summary.Warnings = slices.Concat(summary.Warnings, fit.table.Warnings(), doubts)

	run := report.Run{Summary: summary, Names: draws.Names, Draws: draws.Rows[:within(len(draws.Rows), len(draws.Names))], Points: runs}
	files := []outdir.File{{Name: results.DrawsFile, Write: draws.WriteCSV}, evaluationsFile(p, runs)}
	files = append(files, fit.publishWith(p, quantities, &run, seed)...)
	if err := ss.publish(run, files...); err != nil {
		return err
	}
	return ss.concludePrediction(summary, summary.Parameters[len(p.Parameters.Names()):], fit.table)
}

// summary has the verdict and the quantities. failed is the share of the draws at which the model failed.
func (task prediction) summary(draws results.Draws, runs []infer.Point, failed float64) results.Summary {
	unknown := results.Number(math.NaN())
	s := results.Summary{
		Kind: results.KindPrediction, Status: infer.Converged, From: task.source.Folder,
		Sampling: &results.Sampling{
			Evaluations: len(runs), FailedEvaluations: results.Evaluations{Points: runs}.Failed(), DistinctDraws: draws.Distinct(),
			ESS: results.Number(task.plan.Effective), ParetoK: unknown, MapEfficiency: unknown, Accuracy: unknown,
		},
	}
	if task.source.Status != infer.Converged {
		s.Status = infer.Unreliable
		s.Warnings = append(s.Warnings, fmt.Sprintf("The draws come from a result whose status is %s, and the prediction is no better than they are. Read the warnings in %s.",
			task.source.Status, task.source.Folder))
	}
	if first := slices.IndexFunc(runs, func(run infer.Point) bool { return run.Failure != "" }); first >= 0 {
		s.Warnings = append(s.Warnings, fmt.Sprintf("The model failed at %s of the %s, first with: %s. The figures leave those draws out, and they may be the extreme ones.",
			human.Int(s.FailedEvaluations), human.Count(len(runs), "draw"), human.Line(runs[first].Failure)))
	}
	if failed > mostFailed+1e-9 {
		s.Status = infer.Unreliable
	}
	var gaps []results.NamedGap
	for j, name := range draws.Names {
		values := make([]float64, len(draws.Rows))
		for i, row := range draws.Rows {
			values[i] = row[j]
		}
		quantity, gap := results.Describe(name, values, nil)
		s.Parameters, gaps = append(s.Parameters, quantity), append(gaps, results.NamedGap{Name: name, Gap: gap})
	}
	s.Warnings = slices.Concat(s.Warnings, task.plan.Warnings, results.GapWarnings(gaps))
	return s
}

// concludePrediction prints the derived quantities, the first forecasts and the scores.
func (ss *session) concludePrediction(s results.Summary, derived results.Quantities, table results.Predictions) error {
	const mostForecasts = 10
	ss.leaveQueue(true)
	ss.display.Close()
	shown, forecasts := slices.Clone(derived), 0
	for _, row := range table.Rows {
		if math.IsNaN(row.Observed) && row.Share < 1 {
			if forecasts++; forecasts <= mostForecasts {
				shown = append(shown, row.Quantity)
			}
		}
	}
	findings := strings.TrimSuffix(results.Summary{Parameters: shown}.Findings(), "\n")
	if forecasts > mostForecasts {
		findings += fmt.Sprintf("All %s are in %s\n", human.Count(forecasts, "forecast"), results.PredictionsFile)
	}
	if v := s.Validation; v != nil {
		if findings += scenario.Describe(v, "observed row") + "\n"; v.HeldOut != nil {
			findings += scenario.Describe(v.HeldOut, "held-out row") + "\n"
		}
	}
	fmt.Fprintln(ss.display)
	if _, err := io.WriteString(ss.command.OutOrStdout(), findings); err != nil {
		return err
	}
	say(ss.display, "\nThe model was run at %s of %s.", human.Count(s.Evaluations, "draw"), s.From)
	if s.Status != infer.Converged {
		say(ss.display, "Status: %s. Do not trust these results.", s.Status)
	}
	for _, warning := range s.Warnings {
		say(ss.display, "Warning: %s", warning)
	}
	if say(ss.display, "The report is %s, with the other results beside it.", ss.dir.Path("report.html")); s.Status != infer.Converged {
		return program.ErrUntrusted
	}
	return nil
}
