// Package service is what the two worker programs share: their flags, their
// answer to signals, and their log and traces.
package service

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/program"
	"github.com/knothe-maps/knothe/internal/queue"
	"github.com/knothe-maps/knothe/internal/slurm"
	"github.com/knothe-maps/knothe/internal/tracing"
	"github.com/knothe-maps/knothe/internal/version"
)

const signalHelp = `

A worker may join and leave at any time, and waits for NATS while that is away.
On SIGTERM or Ctrl-C it finishes what it has started and exits. On a second
signal it gives that back to the other workers and exits at once.`

// Main adds the common flags to command, has it call serve, and returns the exit status.
// Unless --slots is given, slots is the number of processors.
func Main(command *cobra.Command, serve func(ctx context.Context, service queue.Service, slots int) error) int {
	slog.SetDefault(program.NewLogger(os.Stderr))
	var service queue.Service
	slots := slurm.Processors()
	service.Access.AddFlags(command.Flags())
	command.Flags().Var(program.Count(&slots, 1), "slots", "tasks at once")
	command.Flags().DurationVar(&service.IdleLimit, "idle-exit", 0, "exit after this `time` without a task, such as 10m (default never)")
	command.Long += signalHelp
	command.Args = cobra.NoArgs
	command.RunE = func(command *cobra.Command, _ []string) error {
		if service.IdleLimit < 0 {
			return input.Errorf("", 0, "--idle-exit cannot be negative, as %v is", service.IdleLimit)
		}
		service.Access.FillFromEnv()
		defer tracing.Setup(command.Name(), version.String())()
		ctx, stop := context.WithCancel(command.Context())
		defer stop()
		service.Drain, service.Job = onSignals(ctx, stop), slurm.OwnJob()
		if err := serve(ctx, service, slots); !errors.Is(err, context.Canceled) {
			return err
		}
		return nil
	}
	return program.Run(command)
}

// onSignals closes the channel at the first signal and calls stop at the second.
// A third has its usual effect, in case stopping hangs.
func onSignals(ctx context.Context, stop func()) <-chan struct{} {
	signals, drain := make(chan os.Signal, 2), make(chan struct{})
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	go func() {
		<-signals
		close(drain)
		slog.InfoContext(ctx, "draining: finishing what is under way")
		go func() {
			// Such a signal has reached the simulators too, and the kill is seconds away.
			if slurm.IsEnding(ctx) {
				slog.InfoContext(ctx, "SLURM is ending this job, so its tasks go back at once")
				stop()
			}
		}()
		<-signals
		signal.Stop(signals)
		stop()
	}()
	return drain
}
