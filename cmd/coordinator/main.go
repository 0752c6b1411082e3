// Coordinator computes posteriors, the probabilities of events and learned
// densities. docs/commands.md describes its commands.
package main

import (
	"os"

	"github.com/knothe-maps/knothe/internal/cli"
	"github.com/knothe-maps/knothe/internal/program"
)

func main() { os.Exit(program.Run(cli.New())) }
