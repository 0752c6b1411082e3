package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"os"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/mapfile"
	"github.com/knothe-maps/knothe/internal/outdir"
	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/internal/program"
	"github.com/knothe-maps/knothe/internal/queue"
	"github.com/knothe-maps/knothe/internal/results"
	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// heldPredictions is 32 MB of them. Further ones are read from the store when they are needed.
const heldPredictions = 4 << 20

type runFlags struct {
	site
	seed                seedFlag
	ess, maxEvaluations int
	accuracy            float64
}

func newRun() *cobra.Command {
	var f runFlags
	command := &cobra.Command{
		Use:   "run PROBLEM.yaml",
		Short: "Compute a posterior, or the probability of an event",
		Long: `Compute a problem's posterior or, if it has an event, that event's probability.

The same command again resumes a run that was stopped, and a higher --ess or
--max-evaluations extends one. A flag beats the problem file's setting.`,
		Example: `  coordinator run problem.yaml
  coordinator run problem.yaml --ess 10000 --max-evaluations 20000
  coordinator run problem.yaml --nats nats://queue:4222 --store s3://knothe/runs`,
		RunE: func(command *cobra.Command, args []string) error { return f.run(command, args[0]) },
	}
	f.seed.add(command.Flags())
	command.Flags().Var(program.Count(&f.ess, 1), "ess", "the effective sample size to reach (default 2000, or 500 for an event)")
	command.Flags().Var(program.Positive(&f.accuracy), "accuracy", "stop once each mean is known to within this many posterior standard deviations, in place of an ESS")
	command.MarkFlagsMutuallyExclusive("ess", "accuracy")
	command.Flags().Var(program.Count(&f.maxEvaluations, 1), "max-evaluations", "a hard cap on the distinct points evaluated")
	f.addFlags(command, defaultOut, "write the results to this `DIR`")
	return withArguments(command, problemArgument)
}

func (f *runFlags) run(command *cobra.Command, path string) error {
	p, err := load(command, path)
	if err != nil {
		return err
	}
	options := p.Options
	options.Seed = f.seed.or(options.Seed)
	if f.ess > 0 || f.accuracy > 0 {
		options.ESS, options.Accuracy = cmp.Or(f.ess, options.ESS), f.accuracy
	}
	if p.Event != "" && options.Accuracy > 0 {
		return input.Errorf(path, 0, "an accuracy of the means does not apply to an event; set its ess")
	}
	options.HeldPredictions = heldPredictions
	collectOftenIfLarge(p)
	options.MaxEvaluations = cmp.Or(f.maxEvaluations, options.MaxEvaluations)
	return f.perform(command, job{
		input: path, seed: options.Seed, prefix: "runs/" + p.RunHash(options), model: modelOf(p, f.slots), tryModel: p.TryModel,
		work: func(ctx context.Context, ss *session) error { return ss.infer(ctx, p, options) },
	})
}

// collectOftenIfLarge spares a large problem the doubling of its memory between collections.
// Its data hold no pointers, so they cost little to collect.
func collectOftenIfLarge(p *problem.Problem) {
	if os.Getenv("GOGC") == "" && (len(p.Parameters.Names()) > 500 || p.Replicated() > 2000) {
		debug.SetGCPercent(25)
	}
}

// load reads a problem file, and passes on its remarks.
func load(command *cobra.Command, path string) (*problem.Problem, error) {
	p, err := problem.Load(path)
	if err != nil {
		return nil, err
	}
	for _, note := range p.Notes {
		say(command.ErrOrStderr(), "Note: %s", note)
	}
	return p, nil
}

func modelOf(p *problem.Problem, slots int) queue.Model {
	return queue.Model{
		Fingerprint: p.Fingerprint, Name: p.Path, Slots: min(slots, p.Slots(slots)),
		Open: func() (queue.Evaluator, error) { return p.NewModel(slog.Default()), nil },
	}
}

func (ss *session) infer(ctx context.Context, p *problem.Problem, options infer.Options) error {
	solve, kind := infer.Posterior, artifact.PosteriorMap
	if p.Event != "" {
		solve, kind = infer.Event, artifact.EventMap
	}
	meter := ss.attach(&options, kind)
	result, err := solve(ctx, p.Infer(), options)
	if missed, ok := errors.AsType[*infer.NoEventError](err); ok {
		return describeMiss(p, missed)
	} else if err != nil {
		return err
	}
	meter.reportReuse(len(result.Points))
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
