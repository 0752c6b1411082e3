package cli

import (
	"cmp"

	"github.com/spf13/cobra"

	"github.com/knothe-maps/knothe/internal/program"
	"github.com/knothe-maps/knothe/pkg/learn"
)

type learnFlags struct {
	site
	seed                      seedFlag
	columns, given            []string
	paper, sosOnly            bool
	preconditioner, scheduler string
	diffusion                 learn.Diffusion
}

func newLearn() *cobra.Command {
	var f learnFlags
	command := &cobra.Command{
		Use:   "learn DATA.csv",
		Short: "Learn a density, or a conditional density, from a table",
		Long: `Learn the density of a table's rows, as a map for sample and logpdf.

The defaults need no tuning; the flags from --paper on are for studying the
method. In --columns and --given, x stands for all of x[1], x[2] and so on.`,
		Example: `  coordinator learn chain.csv --columns mass,radius
  coordinator learn simulated.csv --given infected --out learned`,
		RunE: func(command *cobra.Command, args []string) error { return f.run(command, args[0]) },
	}
	flags, d := command.Flags(), &f.diffusion
	flags.StringSliceVar(&f.columns, "columns", nil, "learn only these columns, as `a,b` (default: all that hold measurements)")
	flags.StringSliceVar(&f.given, "given", nil, "learn the density conditional on these columns, as `a,b`")
	f.seed.add(flags)
	f.addCommonFlags(command, defaultOut, "write the results to this `DIR`")
	_ = flags.MarkHidden("listen") // only likelihood workers join that way, and learning needs none

	flags.BoolVar(&f.paper, "paper", false, "start from the settings of the paper's tables")
	flags.BoolVar(&f.sosOnly, "sos-only", false, "use SoS layers alone, with no networks")
	flags.StringVar(&f.preconditioner, "preconditioner", "", "the `KIND` of map below the SoS layers: affine (default) or standardize")
	flags.StringVar(&f.scheduler, "scheduler", "", "the `RULE` for the layers' diffusion times: open (default) or finite")
	flags.Var(program.Count(&d.Layers, 1), "layers", "L0, the SoS layers that are fitted whatever the validation rows say")
	flags.Float64Var(&d.B, "b", 0, "the scheduler's B, between 0 and 1")
	flags.Float64Var(&d.Rho, "rho", 0, "the scheduler's rho, above 0")
	flags.Var(program.Count(&d.Paths, 1), "paths", "K, the noise paths for each row")
	flags.Var(program.Count(&d.Rank, 1), "rank", "the dimension of a lazy layer's subspace")
	flags.Var(program.Count(&d.Degree, 1), "degree", "the total degree of each layer's basis")
	flags.Var(program.Count(&d.Patience, 1), "patience", "stop after this many layers in a row without a gain")
	flags.Var(program.Count(&d.Stacks, 1), "stacks", "the stacks of SoS layers to average, each validated on other rows")
	flags.BoolVar(&d.RandomSubspaces, "random-subspaces", false, "draw the lazy layers' subspaces at random")
	return withArguments(command, argument{"DATA.csv", tableExtensions})
}

// options lays the flags that were given over the defaults, or over the paper's settings.
func (f *learnFlags) options() learn.Options {
	var o learn.Options
	if f.paper {
		o = learn.Paper()
	}
	o.Seed, o.Columns, o.Given = f.seed.value, f.columns, f.given
	o.Preconditioner = cmp.Or(learn.Preconditioner(f.preconditioner), o.Preconditioner)
	o.SoSOnly = o.SoSOnly || f.sosOnly
	d, base := f.diffusion, o.Diffusion
	o.Diffusion = learn.Diffusion{
		Scheduler: cmp.Or(learn.Scheduler(f.scheduler), base.Scheduler),
		Layers:    cmp.Or(d.Layers, base.Layers), B: cmp.Or(d.B, base.B), Rho: cmp.Or(d.Rho, base.Rho),
		Paths: cmp.Or(d.Paths, base.Paths), Rank: cmp.Or(d.Rank, base.Rank), Degree: cmp.Or(d.Degree, base.Degree),
		Patience: cmp.Or(d.Patience, base.Patience), Stacks: cmp.Or(d.Stacks, base.Stacks),
		RandomSubspaces: d.RandomSubspaces || base.RandomSubspaces,
	}
	return o
}
