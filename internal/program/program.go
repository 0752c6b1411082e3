// Package program holds what Knothe's three programs share: their exit
// statuses, their way of reporting errors, and their log.
package program

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/version"
)

// The exit statuses.
const (
	Done      = 0
	Failed    = 1
	BadInput  = 2
	Untrusted = 3
)

// ErrUntrusted ends a command that has written its results, and has said why
// they are not to be trusted.
var ErrUntrusted = errors.New("the results are not to be trusted")

// Run executes root, reports any error, and returns the exit status. The
// commands must use RunE.
func Run(root *cobra.Command) int {
	root.Version = version.String()
	root.SilenceErrors, root.SilenceUsage = true, true
	root.SetFlagErrorFunc(suggestFlag)
	started := false
	onStart(root, func() { started = true })

	command, err := root.ExecuteC()
	if err == nil {
		return Done
	} else if errors.Is(err, ErrUntrusted) {
		return Untrusted
	}
	fmt.Fprintf(root.ErrOrStderr(), "%s: %s\n", root.Name(), Safe(err.Error()))
	if !started {
		fmt.Fprintf(root.ErrOrStderr(), "Usage: %s\nSee '%s --help'.\n", command.UseLine(), command.CommandPath())
		return BadInput
	}
	if _, ok := errors.AsType[*input.Error](err); ok {
		return BadInput
	}
	return Failed
}

// onStart has each command call start once its flags and arguments are
// accepted, since cobra's errors of usage have no type to know them by.
func onStart(command *cobra.Command, start func()) {
	if run := command.RunE; run != nil {
		command.RunE = func(c *cobra.Command, args []string) error {
			start()
			return run(c, args)
		}
	}
	for _, child := range command.Commands() {
		onStart(child, start)
	}
}

func suggestFlag(command *cobra.Command, err error) error {
	unknown, ok := errors.AsType[*pflag.NotExistError](err)
	if !ok {
		return err
	}
	var names []string
	command.Flags().VisitAll(func(f *pflag.Flag) { names = append(names, f.Name) })
	if name, ok := input.Nearest(unknown.GetSpecifiedName(), names); ok {
		return fmt.Errorf("%w; did you mean --%s?", err, name)
	}
	return err
}
