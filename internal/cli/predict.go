package cli

import (
	"context"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/knothe-maps/knothe/internal/archive"
	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/internal/program"
	"github.com/knothe-maps/knothe/internal/results"
	"github.com/knothe-maps/knothe/internal/scenario"
	"github.com/knothe-maps/knothe/pkg/infer"
	"github.com/knothe-maps/knothe/pkg/replay"
)

const defaultPredictionDraws, defaultPredictionOut = 100, "predictions"

type predictFlags struct {
	site
	seed                          seedFlag
	from                          string
	draws                         int
	fresh, noRecheck, retryFailed bool
}

func newPredict() *cobra.Command {
	f := predictFlags{draws: defaultPredictionDraws}
	command := &cobra.Command{
		Use:   "predict PROBLEM.yaml --from RESULTS",
		Short: "Run a scenario, or score new data, at the draws of a result",
		Long: `Run a problem's model at distinct draws of an earlier result, and calibrate nothing.

The problem may have other rows, constants or inputs, or another simulator. A
parameter that the result lacks is drawn from its prior. Rows with observed values
are scored. The same command again resumes, and a higher -n adds draws.`,
		Example: `  coordinator run problem.yaml
  coordinator predict drought.yaml --from results --out drought
  coordinator predict next-year.yaml --from results -n 500`,
		RunE: func(command *cobra.Command, args []string) error { return f.run(command, args[0]) },
	}
	flags := command.Flags()
	flags.StringVar(&f.from, "from", "", "take the draws from the `RESULTS` in this folder (required)")
	flags.VarP(program.Count(&f.draws, 1), "draws", "n", "the number of distinct draws to run the model at")
	f.seed.add(flags)
	flags.BoolVar(&f.fresh, "fresh", false, "use no stored run, and destroy none")
	flags.BoolVar(&f.noRecheck, "no-recheck", false, "trust the stored runs without running a few of them again")
	flags.BoolVar(&f.retryFailed, "retry-failed", false, "run the stored failures again")
	f.addFlags(command, defaultPredictionOut, "write the results to this `DIR`")
	_ = command.MarkFlagDirname("from") // fails only for an unknown flag
	return withArguments(command, problemArgument)
}

// A prediction is a problem, and the result at whose draws it is run.
type prediction struct {
	problem *problem.Problem
	source  *results.Written
	// fitted has the cells that the source's draws were fitted to.
	fitted []results.Cell
	plan   scenario.Plan
}

func (f *predictFlags) run(command *cobra.Command, path string) error {
	if f.from == "" {
		return input.Errorf("", 0, "say which result to take the draws from, such as --from results")
	}
	p, err := problem.Load(path)
	if err != nil {
		return err
	}
	options := infer.Options{Seed: f.seed.or(p.Options.Seed), RetryFailed: f.retryFailed}
	task, err := f.prepare(p, options.Seed)
	if err != nil {
		return err
	}
	for _, note := range slices.Concat(p.Notes, task.plan.Notes) {
		// A table without observations is worth a remark only where it is to be fitted.
		if !strings.HasSuffix(note, "the posterior is the prior") {
			say(command.ErrOrStderr(), "Note: %s", note)
		}
	}
	collectOftenIfLarge(p)
	return f.perform(command, job{
		input: path, seed: options.Seed, prefix: "predictions/" + p.RunHash(options), model: modelOf(p, f.slots), tryModel: p.TryModel,
		forbidsCopies: p.IsStochastic,
		work: func(ctx context.Context, ss *session) error {
			request := archive.Request{Problem: p, Options: options, IsPrediction: true, IsFresh: f.fresh, SkipsRecheck: f.noRecheck}
			return ss.inArchive(ctx, request, func(options infer.Options) error { return ss.predict(ctx, task, options) })
		},
	})
}

func (f *predictFlags) prepare(p *problem.Problem, seed uint64) (task prediction, err error) {
	switch {
	case p.Event != "":
		return task, input.Errorf(p.Path, 0, `predict takes no "event"; write the comparison under "derived", where its mean is the probability`)
	case p.Replicated()+len(p.OutcomeNames())+len(p.Parameters.DerivedNames()) == 0:
		return task, input.Errorf(p.Path, 0, `there is nothing to predict; give "observations" with a row for each forecast, or "derived" quantities`)
	case isSameFolder(f.from, f.out):
		return task, input.Errorf("", 0, "--out %q would replace the result that the draws come from; choose another", f.out)
	}
	task.problem = p
	if task.source, err = results.Open(f.from); err != nil {
		return task, err
	}
	if task.source.Kind == results.KindSimulation {
		return task, input.Errorf(f.from, 0, "this is a simulation from the prior, which has no draws to take; give the --out of a run")
	}
	if task.source.Kind == results.KindPosterior {
		if task.fitted, err = task.source.Cells(); err != nil {
			return task, err
		}
	}
	task.plan, err = scenario.NewPlan(p, task.source, f.draws, seed)
	return task, err
}

func isSameFolder(a, b string) bool {
	first, _ := os.Stat(a) // nil, and so like no other folder, on failure
	second, _ := os.Stat(b)
	return os.SameFile(first, second)
}

func (ss *session) predict(ctx context.Context, task prediction, options infer.Options) error {
	meter, points := ss.attach(&options, ""), task.plan.Points()
	evaluations, err := replay.Evaluate(ctx, points, replay.Options{
		Evaluator: options.Evaluator, Store: options.Store, RetryFailed: options.RetryFailed,
		Progress: func(done, failed int) {
			options.Progress(infer.Progress{Phase: "predict", Temperature: math.NaN(), Evaluations: done, Failures: failed, Remaining: len(points) - done})
		},
	})
	if err != nil {
		return err
	}
	meter.reportReuse(len(points))
	ss.showOwnWork("results")
	runs := make([]infer.Point, len(points))
	for i, x := range points {
		runs[i] = infer.Point{X: x, Evaluation: evaluations[i], LogWeight: math.NaN()}
		if runs[i].Failure == "" && runs[i].Predictions == nil && task.problem.Predicts() {
			runs[i].Failure = "it calls this point impossible, and gives no predictions"
		}
	}
	if !slices.ContainsFunc(runs, func(run infer.Point) bool { return run.Failure == "" }) {
		return fmt.Errorf("the model failed at every draw, first with: %s\nOnce that is mended, --retry-failed runs the %s again",
			runs[0].Failure, human.Count(len(runs), "draw"))
	}
	return ss.publishPrediction(ctx, task, runs, options.Seed)
}
