// Likelihood-worker evaluates one problem's model for the runs on a cluster.
package main

import (
	"context"
	"log/slog"
	"os"

	"github.com/spf13/cobra"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/internal/queue"
	"github.com/knothe-maps/knothe/internal/service"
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
	os.Exit(service.Main(command, func(ctx context.Context, s queue.Service, slots int) error {
		if *path == "" {
			return input.Errorf("", 0, "no problem is given: use --problem PROBLEM.yaml")
		}
		p, err := problem.Load(*path)
		if err != nil {
			return err
		}
		if err := p.TryModel(ctx); err != nil {
			return err
		}
		return queue.ServeModel(ctx, s, queue.Model{
			Fingerprint: p.Fingerprint, Name: *path, Slots: p.Slots(slots),
			Open: func() (queue.Evaluator, error) { return p.NewLastingModel(slog.Default()), nil },
		})
	}))
}
