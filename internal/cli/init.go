package cli

import (
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/pest"
	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/internal/scaffold"
)

func newInit() *cobra.Command {
	var from string
	command := &cobra.Command{
		Use:   "init [" + strings.Join(scaffold.Kinds(), "|") + "] [DIR]",
		Short: "Write a commented, working problem to start from",
		Long: `Write a commented, working problem into DIR, by default the current folder.
No file is overwritten.

  ode        differential equations in the problem file (the default)
  python     a function of your own, in Python
  umbridge   a model behind a UM-Bridge server`,
		Example: `  coordinator init
  coordinator init python tea
  coordinator init --from case.pst`,
		Args: cobra.MaximumNArgs(2),
		ValidArgsFunction: func(_ *cobra.Command, given []string, _ string) ([]string, cobra.ShellCompDirective) {
			if len(given) == 0 {
				return scaffold.Kinds(), cobra.ShellCompDirectiveNoFileComp
			}
			return nil, cobra.ShellCompDirectiveFilterDirs
		},
		RunE: func(command *cobra.Command, args []string) error {
			if command.Flags().Changed("from") {
				return convert(command, from, args)
			}
			settings := []string{scaffold.ODE, "."}
			copy(settings, args)
			return initProblem(command, settings[0], settings[1])
		},
	}
	command.Flags().StringVar(&from, "from", "", "write the problem of this PEST control `FILE` beside it")
	return command
}

func convert(command *cobra.Command, control string, args []string) error {
	if len(args) > 0 || !pest.IsControl(control) {
		return input.Errorf("", 0, "--from takes a PEST control file that ends in .pst, and no kind or folder: the problem is written beside it")
	}
	p, err := load(command, control)
	if err != nil {
		return err
	}
	written, err := scaffold.Convert(p.Control())
	if err == nil {
		sayWhatIsNext(command, "", filepath.Dir(control), written)
	}
	return err
}

func initProblem(command *cobra.Command, kind, dir string) error {
	written, err := scaffold.Write(kind, dir)
	if err == nil {
		sayWhatIsNext(command, kind, dir, written)
	}
	return err
}

func sayWhatIsNext(command *cobra.Command, kind, dir string, written []string) {
	out, path := command.OutOrStdout(), filepath.Join(dir, scaffold.ProblemFile)
	say(out, "Wrote %s. Next:", human.List(written))
	if kind == scaffold.UMBridge {
		say(out, "  %s   # in another terminal", human.Command(problem.DefaultInterpreter(), filepath.Join(dir, "server.py")))
	}
	say(out, "  %s\n  %s", human.Command(programName, "check", path), human.Command(programName, "run", path))
}
