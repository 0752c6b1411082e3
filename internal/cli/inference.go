package cli

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/mapfile"
	"github.com/knothe-maps/knothe/internal/outdir"
	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/internal/results"
	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/infer"
)

func (ss *session) infer(ctx context.Context, p *problem.Problem, options infer.Options) error {
	solve, kind := infer.Posterior, artifact.PosteriorMap
	if p.Event != "" {
		solve, kind = infer.Event, artifact.EventMap
	}
	if !ss.isInterim {
		ss.offerInterim(p, options)
	}
	meter := ss.attach(&options, kind)
	meter.forecast.aim(len(p.Parameters.Names()), p.Infer().Observe != nil, options)
	result, err := solve(ctx, p.Infer(), options)
	if missed, ok := errors.AsType[*infer.NoEventError](err); ok {
		return describeMiss(p, missed)
	} else if err != nil {
		return err
	}
	if p.Renormalise(result); !ss.isInterim {
		meter.reportReuse(len(result.Points) - result.Reused)
	}
	if result.Reused > 0 && !ss.isInterim {
		say(ss.display, "Reused %s of the model, beside %s made for this problem.", human.Count(result.Reused, "earlier run"), human.Int(len(result.Points)-result.Reused))
	}
	ss.showOwnWork("results")
	return ss.publishInference(ctx, p, kind, result, options.Seed)
}

func (ss *session) publishInference(ctx context.Context, p *problem.Problem, kind artifact.MapKind, result *infer.Result, seed uint64) error {
	final := drawsOf(p, result)
	derived, err := outcomesOf(ctx, p, final)
	if err != nil {
		return err
	}
	fit, err := predictedBy(ctx, p, final, len(derived.unconfirmed) == 0, seed)
	if err != nil {
		return err
	}
	summary, rows := results.Summarize(result, p.Parameters, p.Event), result.Draws
	// The model does not run where a constraint forbids it.
	reused, made := satisfying(p, result.Points[:result.Reused]), satisfying(p, result.Points[result.Reused:])
	summary.ReusedEvaluations, summary.Evaluations = len(reused), len(made)
	derived.addTo(&summary, result.Points)
	if len(derived.unconfirmed) > 0 {
		summary.DrawsFrom, rows = infer.FromModel, final.runs.rows(len(rows), stream(seed, "order"))
	}
	draws := results.WithDerived(derived.withOutcomes, rows)
	summary.DistinctDraws, summary.Modes = draws.Distinct(), modesOf(p, final, derived.withOutcomes)
	summary.Warnings = slices.Concat(misfitsOf(p, result, fit.points, seed), summary.Warnings,
		fit.table.Warnings(), emulationWarnings(p, final, slices.Concat(derived.unconfirmed, fit.unconfirmed), result.Status))

	files := []outdir.File{{Name: results.DrawsFile, Write: draws.WriteCSV}, evaluationsFile(p, slices.Concat(reused, made))}
	if result.Map != nil {
		text, err := mapfile.Encode(kind, p.Parameters, result)
		if err != nil {
			return err
		}
		file, err := ss.keepMap(ctx, text)
		if err != nil {
			return err
		}
		files = append(files, file)
	}
	run := inferenceReport(p, derived.withOutcomes, result, summary, draws, seed)
	files = append(files, fit.publishWith(p, derived.withOutcomes, &run, seed)...)
	if final.lacksPredictions && final.worth > 0 {
		rows = final.runs.rows(len(rows), stream(seed, "order"))
	}
	files = append(files, pestFiles(ctx, p, final, rows, fit.unconfirmed)...)
	if err := addPriorForecasts(ctx, run.Calibration, p, result); err != nil {
		return err
	}
	if err := ss.publish(run, files...); err != nil {
		return err
	}
	return ss.conclude(summary)
}

func satisfying(p *problem.Problem, points []infer.Point) []infer.Point {
	return slices.DeleteFunc(slices.Clone(points), func(point infer.Point) bool {
		return math.IsInf(point.LogLikelihood, -1) && !p.Parameters.Satisfies(point.X)
	})
}

func describeMiss(p *problem.Problem, missed *infer.NoEventError) error {
	closest := "The closest point was"
	if value := p.EventValue(missed.Margin); !math.IsNaN(value) {
		closest = fmt.Sprintf("The closest value seen was %.6g, at", value)
	}
	return fmt.Errorf("%s: %w.\n%s %s", p.Event, missed, closest, describePoint(p, missed.Closest))
}

func describePoint(p *problem.Problem, x []float64) string {
	assignments := make([]string, len(x))
	for j, name := range p.Parameters.Names() {
		assignments[j] = fmt.Sprintf("%s=%.4g", name, x[j])
	}
	return human.List(assignments)
}

func evaluationsFile(p *problem.Problem, points []infer.Point) outdir.File {
	evaluations := results.Evaluations{Names: p.Parameters.Names(), Points: points, Event: p.Event != ""}
	return outdir.File{Name: results.EvaluationsFile, Write: evaluations.WriteCSV}
}
