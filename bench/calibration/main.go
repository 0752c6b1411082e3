// Command calibration simulates from the SIR example once, learns the parameters
// given the observations, and tests the result on new data sets: how often its
// 90% intervals cover the truth, and how wide they are beside an exact run's.
//
//	go run ./bench/calibration
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/learn"
)

// draws is the size of each posterior.
const draws = 2000

type config struct {
	example                     string
	simulations, sets, compared int
	seed                        uint64
}

func main() {
	var c config
	flag.StringVar(&c.example, "example", "examples/sir", "the `folder` with problem.yaml and data.csv")
	flag.IntVar(&c.simulations, "n", 10_000, "the number of simulations to learn from")
	flag.IntVar(&c.sets, "sets", 500, "the number of new data sets")
	flag.IntVar(&c.compared, "compare", 5, "how many of them also get an exact run")
	flag.Uint64Var(&c.seed, "seed", 1, "decides the simulations, the fit and the new data sets")
	flag.Parse()
	if err := c.run(context.Background(), os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, "calibration:", err)
		os.Exit(1)
	}
}

func (c config) run(ctx context.Context, out io.Writer) error {
	if c.simulations < 1 || c.compared < 0 || c.sets < max(1, c.compared) {
		return errors.New("-n and -sets must be positive, and -compare lie from 0 to -sets")
	}
	e, err := loadExample(c.example)
	if err != nil {
		return err
	}
	table, err := e.simulate(ctx, c.simulations+c.sets, c.seed)
	if err != nil {
		return err
	}
	fresh := table.Rows[c.simulations:]
	table.Rows = table.Rows[:c.simulations]
	start := time.Now()
	result, err := learn.Density(ctx, table, learn.Options{Given: e.ReplicateNames(), Seed: c.seed})
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "Learning from %d simulations took %.1f s.\n", c.simulations, time.Since(start).Seconds())
	rng := rand.New(rand.NewPCG(c.seed, 1))
	if err := timeOnePosterior(out, result.Model, e.Observed()[0].Values, rng); err != nil {
		return err
	}
	if err := reportCoverage(out, result.Model, fresh, rng); err != nil {
		return err
	}
	return e.reportWidths(ctx, out, result.Model, fresh[:c.compared], rng)
}

// timeOnePosterior includes reading the map, as `coordinator sample` must.
func timeOnePosterior(out io.Writer, model *learn.Model, observed []float64, rng *rand.Rand) error {
	document, err := model.Document()
	if err != nil {
		return err
	}
	text, err := artifact.EncodeMap(document)
	if err != nil {
		return err
	}
	start := time.Now()
	if document, err = artifact.DecodeMap(text); err != nil {
		return err
	}
	if model, err = learn.FromDocument(document); err != nil {
		return err
	}
	if _, err := model.Sample(draws, observed, rng); err != nil {
		return err
	}
	fmt.Fprintf(out, "Reading its map of %.1f MB and making %d draws took %.3f s.\n", float64(len(text))/1e6, draws, time.Since(start).Seconds())
	return nil
}

// interval is a central 90% interval.
type interval struct{ low, high float64 }

func intervalOf(draws [][]float64, j int) interval {
	values := make([]float64, len(draws))
	for i, draw := range draws {
		values[i] = draw[j]
	}
	slices.Sort(values)
	return interval{stat.Quantile(0.05, stat.Empirical, values, nil), stat.Quantile(0.95, stat.Empirical, values, nil)}
}

// reportCoverage takes rows that hold the true parameters, and then the observations.
func reportCoverage(out io.Writer, model *learn.Model, rows [][]float64, rng *rand.Rand) error {
	names := model.Columns()
	covered, warned := make([]int, len(names)), 0
	for _, row := range rows {
		posterior, err := model.Sample(draws, row[len(names):], rng)
		warning, warningErr := model.Unfamiliar(row[len(names):])
		if err := errors.Join(err, warningErr); err != nil {
			return err
		}
		if warning != "" {
			warned++
		}
		for j := range names {
			if in := intervalOf(posterior, j); in.low <= row[j] && row[j] <= in.high {
				covered[j]++
			}
		}
	}
	fmt.Fprintf(out, "%d of %d new data sets got the warning for unfamiliar data.\n", warned, len(rows))
	for j, name := range names {
		fmt.Fprintf(out, "The 90%% interval covers %s in %.1f%% of them.\n", name, 100*float64(covered[j])/float64(len(rows)))
	}
	return nil
}
