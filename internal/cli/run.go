package cli

import (
	"cmp"
	"context"
	"os"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/knothe-maps/knothe/internal/archive"
	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/internal/program"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// heldPredictions is 32 MB of them. Further ones are read from the store when they are needed.
const heldPredictions = 4 << 20

type runFlags struct {
	site
	reuse               reuseFlags
	seed                seedFlag
	ess, maxEvaluations int
	accuracy            float64
	eager, interim      bool
}

func newRun() *cobra.Command {
	var f runFlags
	command := &cobra.Command{
		Use:   "run PROBLEM.yaml",
		Short: "Compute a posterior, or the probability of an event",
		Long: `Compute a problem's posterior or, if it has an event, that event's probability.

The same command again resumes a run that was stopped, and a higher --ess or
--max-evaluations extends one. After an edit, the runs of the model that are still
valid are reused. A flag beats the problem file's setting.`,
		Example: `  coordinator run problem.yaml
  coordinator run problem.yaml --ess 10000 --max-evaluations 20000
  coordinator run problem.yaml --nats nats://queue:4222 --store s3://knothe/runs`,
		RunE: func(command *cobra.Command, args []string) error { return f.run(command, args[0]) },
	}
	f.seed.add(command.Flags())
	command.Flags().Var(program.Count(&f.ess, 1), "ess", "the effective sample size to reach (default 2000, or 500 for an event)")
	command.Flags().Var(program.Positive(&f.accuracy), "accuracy", "stop once each mean is known to within this many posterior standard deviations, in place of an ESS")
	command.MarkFlagsMutuallyExclusive("ess", "accuracy")
	command.Flags().Var(program.Count(&f.maxEvaluations, 1), "max-evaluations", "a hard cap on the calls of the model")
	command.Flags().BoolVar(&f.eager, "eager", false, "keep a large pool busy by planning from the runs that have arrived; the draws then depend on timing")
	command.Flags().BoolVar(&f.interim, "interim", false, "run no model, and write what is known so far to DIR/interim; the run itself may go on meanwhile")
	f.reuse.add(command.Flags())
	command.MarkFlagsMutuallyExclusive("fresh", "other-seeds")
	_ = command.MarkFlagFilename("runs", tableExtensions...) // fails only for an unknown flag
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
	options.HeldPredictions, options.Eager, options.Interim = heldPredictions, options.Eager || f.eager, f.interim
	collectOftenIfLarge(p)
	options.MaxEvaluations = cmp.Or(f.maxEvaluations, options.MaxEvaluations)
	options.RetryFailed = f.reuse.retryFailed
	request := archive.Request{Problem: p, Options: options, IsFresh: f.reuse.fresh, MayMixSeeds: f.reuse.otherSeeds, SkipsRecheck: f.reuse.noRecheck}
	if command.Flags().Changed("runs") {
		if request.Imported, err = readRuns(command, f.reuse.runs, p); err != nil {
			return err
		}
	}
	return f.perform(command, job{
		input: path, seed: options.Seed, prefix: "runs/" + p.RunHash(options), model: modelOf(p, f.slots), tryModel: p.TryModel, isInterim: f.interim,
		forbidsCopies: options.MaxEvaluations > 0 || p.IsStochastic,
		work: func(ctx context.Context, ss *session) error {
			return ss.inArchive(ctx, request, func(options infer.Options) error { return ss.infer(ctx, p, options) })
		},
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
