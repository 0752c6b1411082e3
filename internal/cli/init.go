package cli

import (
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/scaffold"
)

func newInit() *cobra.Command {
	return &cobra.Command{
		Use:   "init [" + strings.Join(scaffold.Kinds(), "|") + "] [DIR]",
		Short: "Write a commented, working problem to start from",
		Long: `Write a commented, working problem into DIR, by default the current folder.
No file is overwritten.

  ode        differential equations in the problem file (the default)
  python     a simulator of your own, here in Python
  umbridge   a model behind a UM-Bridge server`,
		Example: `  coordinator init
  coordinator init python tea`,
		Args: cobra.MaximumNArgs(2),
		ValidArgsFunction: func(_ *cobra.Command, given []string, _ string) ([]string, cobra.ShellCompDirective) {
			if len(given) == 0 {
				return scaffold.Kinds(), cobra.ShellCompDirectiveNoFileComp
			}
			return nil, cobra.ShellCompDirectiveFilterDirs
		},
		RunE: func(command *cobra.Command, args []string) error {
			settings := []string{scaffold.ODE, "."}
			copy(settings, args)
			return initProblem(command, settings[0], settings[1])
		},
	}
}

func initProblem(command *cobra.Command, kind, dir string) error {
	written, err := scaffold.Write(kind, dir)
	if err != nil {
		return err
	}
	out, path := command.OutOrStdout(), filepath.Join(dir, scaffold.ProblemFile)
	say(out, "Wrote %s. Next:", human.List(written))
	if kind == scaffold.UMBridge {
		say(out, "  %s   # in another terminal", human.Command(scaffold.Interpreter(), filepath.Join(dir, "server.py")))
	}
	say(out, "  %s\n  %s", human.Command(programName, "check", path), human.Command(programName, "run", path))
	return nil
}
