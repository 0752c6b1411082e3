// Package cli holds the coordinator's commands. docs/commands.md describes them.
package cli

import (
	"errors"
	"fmt"
	"io"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/program"
)

const programName = "coordinator"

// New returns the coordinator's root command.
func New() *cobra.Command {
	root := &cobra.Command{
		Use:   programName,
		Short: "Knothe: Bayesian inference with few runs of an expensive model",
		Long: `Knothe: Bayesian inference with few runs of an expensive model.

Exit status: 0 done and trustworthy; 1 failed or interrupted; 2 bad input or
usage; 3 results written, but not to be trusted.`,
		Example: `  coordinator init ode           # write a problem to start from
  coordinator check problem.yaml
  coordinator run problem.yaml   # then open results/report.html`,
		PersistentPreRun: func(command *cobra.Command, _ []string) {
			slog.SetDefault(program.NewLogger(command.ErrOrStderr()))
		},
		RunE: func(command *cobra.Command, _ []string) error {
			fmt.Fprintln(command.ErrOrStderr(), command.UsageString())
			return input.Errorf("", 0, "name a command")
		},
	}
	cobra.EnableCommandSorting = false
	root.AddCommand(newInit(), newCheck(), newRun(), newPredict(), newWorth(), newRuns(), newClean(), newSample(), newLogPDF(), newSimulate(), newLearn(), newStatus())
	for _, command := range root.Commands() {
		command.Flags().SortFlags = false
	}
	return root
}

// argument is a file that a command takes, with the extensions that completion offers. One without any is a folder.
type argument struct {
	name       string
	extensions []string
}

var (
	problemArgument = argument{"PROBLEM.yaml", []string{"yaml", "yml", "pst"}}
	resultsArgument = argument{"RESULTS", nil}
	mapArgument     = argument{"MAP.json", []string{"json"}}
	tableExtensions = []string{"csv", "tsv", "txt", "dat", "xlsx"}
)

// withArguments makes command take exactly these files.
func withArguments(command *cobra.Command, arguments ...argument) *cobra.Command {
	command.Args = func(_ *cobra.Command, given []string) error {
		switch {
		case len(given) < len(arguments):
			return errors.New("the argument " + arguments[len(given)].name + " is missing")
		case len(given) > len(arguments):
			return errors.New("the argument " + input.Quote(given[len(arguments)]) + " is one too many")
		}
		return nil
	}
	command.ValidArgsFunction = func(_ *cobra.Command, given []string, _ string) ([]string, cobra.ShellCompDirective) {
		if len(given) >= len(arguments) {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		if arguments[len(given)].extensions == nil {
			return nil, cobra.ShellCompDirectiveFilterDirs
		}
		return arguments[len(given)].extensions, cobra.ShellCompDirectiveFilterFileExt
	}
	return command
}

// say prints a line that may hold users' text.
func say(out io.Writer, format string, args ...any) {
	fmt.Fprintln(out, program.Safe(fmt.Sprintf(format, args...)))
}

func warn(command *cobra.Command, format string, args ...any) {
	say(command.ErrOrStderr(), "Warning: "+format, args...)
}
