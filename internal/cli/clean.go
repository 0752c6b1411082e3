package cli

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/knothe-maps/knothe/internal/archive"
	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/outdir"
)

func newClean() *cobra.Command {
	var place storePlace
	var isDryRun bool
	command := &cobra.Command{
		Use:   "clean",
		Short: "Free the space in a store that can be computed again",
		Long: `Remove a store's fits, such as emulators, and what interrupted commands have left
behind. A later run does a fit again if it needs it. No run of the model is
removed, and no result changes.`,
		Example: `  coordinator clean --dry-run
  coordinator clean --store s3://knothe/runs`,
		Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			if command.Flags().Changed("out") {
				place.store = filepath.Join(place.out, "store")
			}
			return clean(command, place, isDryRun)
		},
	}
	place.addFlags(command)
	command.Flags().BoolVar(&isDryRun, "dry-run", false, "say what would be freed, and remove nothing")
	command.MarkFlagsMutuallyExclusive("out", "store")
	return command
}

func clean(command *cobra.Command, place storePlace, isDryRun bool) error {
	location := place.location()
	store, err := place.open()
	if err != nil {
		return err
	}
	cleaning := archive.Cleaning{Store: store, IsDryRun: isDryRun}
	if !strings.Contains(location, "://") {
		cleaning.Dir = location
	}
	if _, err := os.Stat(filepath.Join(place.out, ".knothe")); err == nil && location == filepath.Join(place.out, "store") {
		dir, err := outdir.Open(place.out)
		if err != nil && !isDryRun {
			return err
		} else if cleaning.IsIdle = err == nil; err == nil {
			defer dir.Close()
		}
	}
	freed, err := archive.Clean(command.Context(), cleaning)
	if errors.Is(err, archive.ErrNoStore) {
		return place.missing()
	} else if err != nil {
		return err
	}
	say(command.OutOrStdout(), "%s", describeCleaning(freed, location, isDryRun))
	return nil
}

func describeCleaning(freed archive.Freed, location string, isDryRun bool) string {
	if freed.Fits+freed.Leftovers == 0 {
		return "There is nothing to free in " + location + "."
	}
	what := human.Count(freed.Fits, "fit")
	if freed.Leftovers > 0 {
		what += " and " + human.Count(freed.Leftovers, "unfinished file")
	}
	if freed.Bytes > 0 {
		what += " (" + humanize.Bytes(uint64(freed.Bytes)) + ")"
	}
	verb := "Removed"
	if isDryRun {
		verb = "Would remove"
	}
	return fmt.Sprintf("%s %s from %s. Every run of the model stays.", verb, what, location)
}
