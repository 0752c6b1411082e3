package cli

import (
	"context"
	"errors"
	"fmt"
	"math"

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
	if !ss.isInterim {
		meter.reportReuse(len(result.Points) - result.Reused)
	}
	if result.Reused > 0 && !ss.isInterim {
		say(ss.display, "Reused %s of the model, beside %s made for this problem.", human.Count(result.Reused, "earlier run"), human.Int(len(result.Points)-result.Reused))
	}
	ss.showOwnWork("results")

	quantities, err := quantitiesOf(ctx, p, result)
	if err != nil {
		return err
	}
	summary := results.Summarize(result, quantities, p.Event)
	draws := results.WithDerived(quantities, result.Draws)
	files := []outdir.File{{Name: results.DrawsFile, Write: draws.WriteCSV}, evaluationsFile(p, result.Points)}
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
	predicted, err := predictedDraws(ctx, p, result, options.Seed)
	if err != nil {
		return err
	} else if len(predicted) > 0 {
		files = append(files, predictionsFile(p, predicted, options.Seed))
	}
	summary.Warnings = append(misfitsOf(p, result, predicted, options.Seed), summary.Warnings...)
	if err := ss.publish(inferenceReport(p, quantities, result, summary, draws, predicted, options.Seed), files...); err != nil {
		return err
	}
	return ss.conclude(summary)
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
