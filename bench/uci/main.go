// Command uci repeats the paper's studies of learning from data: both tables of
// held-out negative log-likelihoods, and the effect of the number of noise paths.
//
//	go run ./bench/uci -data FOLDER
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/knothe-maps/knothe/pkg/learn"
	"github.com/knothe-maps/knothe/test/publicdata"
)

// dataset is a row of one of the paper's tables, with the scores published there.
type dataset struct {
	name        string
	conditional bool
	sos, atm    float64
}

var datasets = []dataset{
	{"wine_white", false, 11.2, 11.0},
	{"wine_red", false, 10.4, 9.8},
	{"parkinsons", false, 4.7, 2.8},
	{"boston", false, 6.6, 3.1},
	{"boston_all", true, 2.5, 2.6},
	{"concrete", true, 3.1, 3.1},
	{"energy", true, 1.7, 1.5},
	{"yacht", true, 2.0, 0.5},
}

type config struct {
	data, only, settings string
	folds                int
	seed                 uint64
}

func main() {
	var c config
	flag.StringVar(&c.data, "data", publicdata.Folder("uci"), "the `folder` with the tables")
	flag.StringVar(&c.only, "only", "", "run only these `studies`, separated by commas: names of tables, or paths")
	flag.StringVar(&c.settings, "settings", "default", "default, sos (no networks) or paper")
	flag.IntVar(&c.folds, "folds", allFolds, "run this many of the ten folds")
	flag.Uint64Var(&c.seed, "seed", 1, "decides the folds and the fits")
	flag.Parse()
	if err := c.run(context.Background(), os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, "uci:", err)
		os.Exit(1)
	}
}

func (c config) wants(study string) bool {
	return c.only == "" || slices.Contains(strings.Split(c.only, ","), study)
}

func (c config) run(ctx context.Context, out io.Writer) error {
	opts, known := map[string]learn.Options{"default": {}, "sos": {SoSOnly: true}, "paper": learn.Paper()}[c.settings]
	if !known || c.folds < 1 || c.folds > allFolds {
		return fmt.Errorf("-settings must be default, sos or paper, and -folds 1 to %d", allFolds)
	}
	fmt.Fprintln(out, "| table | Knothe | unrounded | unrepeated | own estimate | Gaussian | paper's SoS | ATM | SoS layers | seconds | CPU seconds |")
	fmt.Fprintln(out, "|---|---|---|---|---|---|---|---|---|---|---|")
	for _, d := range datasets {
		if !c.wants(d.name) {
			continue
		}
		s, err := c.crossValidate(ctx, d, opts)
		if err != nil {
			return fmt.Errorf("%s: %w", d.name, err)
		}
		fmt.Fprintf(out, "| %s | %s | %.2f | %.2f | %.2f | %.2f | %.1f | %.1f | %.1f | %.1f | %.1f |\n", d.name, s.test.withError(),
			s.unrounded.mean(), s.unrepeated.mean(), s.own.mean(), s.gaussian.mean(), d.sos, d.atm, s.layers.mean(), s.seconds.mean(), s.cpu.mean())
	}
	if c.wants("paths") {
		if err := c.studyPaths(ctx, out); err != nil {
			return err
		}
	}
	_, peak := usage()
	fmt.Fprintf(out, "\nPeak memory: %.0f MB\n", peak)
	return nil
}

// studyPaths runs the paper's own settings on the yacht table, whatever -settings says.
func (c config) studyPaths(ctx context.Context, out io.Writer) error {
	fmt.Fprintln(out, "\n| paths | yacht | SoS layers | seconds |\n|---|---|---|---|")
	opts := learn.Paper()
	for paths := 1; paths <= 64; paths *= 2 {
		opts.Diffusion.Paths = paths
		s, err := c.crossValidate(ctx, dataset{name: "yacht", conditional: true}, opts)
		if err != nil {
			return fmt.Errorf("%d paths: %w", paths, err)
		}
		fmt.Fprintf(out, "| %d | %s | %.1f | %.1f |\n", paths, s.test.withError(), s.layers.mean(), s.seconds.mean())
	}
	return nil
}
