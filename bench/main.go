// Command bench measures Knothe on problems with known answers, and prints the
// tables of docs/benchmarks.md.
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"regexp"
	"runtime/pprof"

	"github.com/knothe-maps/knothe/internal/ablation"
	"github.com/knothe-maps/knothe/test/publicdata"
)

const usage = `Usage: go run ./bench [flags] [suite]

Suites:
  problems  the reference problems, beside other samplers (the default)
  kinds     hard kinds of posterior and of model
  published ODE models from the literature, and ridges
  few       the reference problems with few runs, for an accuracy
  edits     what an earlier run saves after an edit
  fields    large problems, beside an ensemble smoother
  caps      large problems with a few hundred runs
  calibrate random problems with known answers, under both goals
  modes     random mixtures, to see how often a mode is lost
  maps      what SoS layers add to a map, and how heavy its tails are
  ablate    what each device of the engine is worth
  errors    stated errors against the scatter over seeds
  events    rare events
  alpha     the paper's study of α

Flags:
`

// bench is one call of the command.
type bench struct {
	seeds, firstSeed int
	only             *regexp.Regexp
	public           string
	verbosity, most  int
	accuracy         float64
	withPeer         bool
}

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run() (err error) {
	var b bench
	flag.IntVar(&b.seeds, "seeds", 0, "runs of each problem (default: the suite's own)")
	flag.IntVar(&b.firstSeed, "first-seed", 1, "the first seed")
	flag.StringVar(&b.public, "public", publicdata.Folder("problems"), "a folder with the problems on public data, which this repository does not hold")
	flag.IntVar(&b.verbosity, "v", 0, "1 prints each run, 2 its rounds too, and 3 follows it as it goes")
	flag.Float64Var(&b.accuracy, "accuracy", 0, "the goal, in place of an ESS of 2,000")
	flag.IntVar(&b.most, "max-evaluations", 0, "a cap on each run")
	flag.BoolVar(&b.withPeer, "peer", true, "run the ensemble smoother too, in the suites that have it")
	only := flag.String("only", "", "run the problems whose names match this regular expression")
	without := flag.String("without", "", "turn off this device, named as by the suite ablate")
	profile := flag.String("cpuprofile", "", "write a CPU profile to this file")
	flag.Usage = func() {
		fmt.Fprint(os.Stderr, usage)
		flag.PrintDefaults()
	}
	flag.Parse()
	if b.only, err = regexp.Compile(*only); err != nil {
		return err
	}
	if *profile != "" {
		file, err := os.Create(*profile)
		if err != nil {
			return err
		}
		if err := pprof.StartCPUProfile(file); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	ctx, _ = ablation.Without(ctx, ablation.Device(*without))
	switch flag.Arg(0) {
	case "", "problems":
		return b.problems(ctx)
	case "kinds":
		return b.kinds(ctx)
	case "published":
		return b.published(ctx)
	case "few":
		return b.few(ctx)
	case "edits":
		return b.edits(ctx)
	case "fields":
		return b.fields(ctx)
	case "caps":
		return b.caps(ctx)
	case "calibrate":
		return b.calibrate(ctx)
	case "modes":
		return b.modes(ctx)
	case "ablate":
		return b.ablate(ctx)
	case "maps":
		return b.maps(ctx)
	case "errors":
		return b.honesty(ctx)
	case "events":
		return b.events(ctx)
	case "alpha":
		return b.alpha(ctx)
	}
	return fmt.Errorf("there is no suite %q; try -help", flag.Arg(0))
}
