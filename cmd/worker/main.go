// Worker fits layers for the runs on a cluster that share its store.
package main

import (
	"cmp"
	"context"
	"os"

	"github.com/spf13/cobra"

	"github.com/knothe-maps/knothe/internal/fitting"
	"github.com/knothe-maps/knothe/internal/queue"
	"github.com/knothe-maps/knothe/internal/service"
	"github.com/knothe-maps/knothe/internal/storage"
)

func main() {
	command := &cobra.Command{
		Use:   "worker --nats URL --store URL",
		Short: "Fit layers for the runs on a cluster",
		Long:  "Fit layers for every run on a cluster that uses the same store.",
		Example: `  worker --nats nats://head:4222 --store s3://knothe/runs
  worker --nats nats://head:4222 --store /shared/knothe --slots 8`,
	}
	location := command.Flags().String("store", "", "the coordinator's store: a `directory` or s3://bucket/prefix (or KNOTHE_STORE)")
	os.Exit(service.Main(command, func(ctx context.Context, s queue.Service, slots int) error {
		location := cmp.Or(*location, os.Getenv("KNOTHE_STORE"))
		store, err := storage.Open(location)
		if err != nil {
			return err
		}
		return queue.ServeFits(ctx, s, queue.Fitting{Store: store, Location: location, Handle: fitting.Handle, Slots: slots})
	}))
}
