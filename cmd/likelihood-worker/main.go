// Likelihood-worker evaluates one problem's model for the runs on a cluster.
package main

import (
	"context"
	"log/slog"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/internal/queue"
	"github.com/knothe-maps/knothe/internal/service"
	"github.com/knothe-maps/knothe/internal/slurm"
)

func main() {
	command := &cobra.Command{
		Use:   "likelihood-worker --nats URL --problem PROBLEM.yaml",
		Short: "Evaluate a model for the runs on a cluster",
		Long: `Evaluate the model in a problem file for every run on a cluster that has the
same model. It needs no store, and runs no program but the one in that file.`,
		Example: `  likelihood-worker --nats nats://head:4222 --problem problem.yaml
  likelihood-worker --nats nats://head:4222 --problem problem.yaml --slots 32 --idle-exit 15m`,
	}
	path := command.Flags().String("problem", "", "this host's copy of the problem `file`")
	timeLimit := command.Flags().Duration("time-limit", 0, "start no evaluation that may not finish within this `time`, such as 4h (default: what a SLURM job has left)")
	orphanLimit := command.Flags().Duration("orphan-exit", 0, "exit at once after this `time` without a coordinator of this model, such as 1m (default never)")
	started := time.Now()
	os.Exit(service.Main(command, func(ctx context.Context, s queue.Service, slots int) error {
		if *path == "" {
			return input.Errorf("", 0, "no problem is given: use --problem PROBLEM.yaml")
		}
		if *timeLimit < 0 || *orphanLimit < 0 {
			return input.Errorf("", 0, "--time-limit and --orphan-exit cannot be negative")
		}
		s.OrphanLimit, s.TimeLimit = *orphanLimit, started.Add(*timeLimit)
		if *timeLimit == 0 {
			s.TimeLimit = jobsTimeLimit(ctx)
		}
		p, err := problem.Load(*path)
		if err != nil {
			return err
		}
		if err := p.TryModel(ctx); err != nil {
			return err
		}
		if !command.Flags().Changed("slots") {
			slots = max(1, slots/p.Cores())
		}
		return queue.ServeModel(ctx, s, queue.Model{
			Fingerprint: p.Fingerprint, Name: *path, Slots: p.Slots(slots),
			Open: func() (queue.Evaluator, error) { return p.NewLastingModel(slog.Default()), nil },
		})
	}))
}

func jobsTimeLimit(ctx context.Context) time.Time {
	limit, err := slurm.TimeLimit(ctx)
	if err != nil {
		slog.WarnContext(ctx, "this job's time limit is unknown, so an evaluation may be cut off by it", "cause", err)
	}
	return limit
}
