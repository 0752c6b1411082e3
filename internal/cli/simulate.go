package cli

import (
	"context"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/spf13/cobra"

	"github.com/knothe-maps/knothe/internal/archive"
	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/internal/report"
	"github.com/knothe-maps/knothe/internal/results"
	"github.com/knothe-maps/knothe/internal/table"
	"github.com/knothe-maps/knothe/pkg/infer"
)

// noiseStream names the random numbers of simulated observations.
const noiseStream = "observations"

type simulateFlags struct {
	site
	seed      seedFlag
	rows      int
	noRecheck bool
}

func newSimulate() *cobra.Command {
	var f simulateFlags
	command := &cobra.Command{
		Use:   "simulate PROBLEM.yaml -n N",
		Short: "Draw parameters from the prior, each with simulated observations",
		Long: `Write CSV to standard output: parameters drawn from the prior, then each
observed column as name[1], name[2] and so on, one for each row of the data.

With --out the same command again resumes, and a higher -n adds rows.`,
		Example: `  coordinator simulate problem.yaml -n 20000 --out simulation > simulated.csv
  coordinator learn simulated.csv --given infected --out learned
  coordinator sample learned/map.json -n 2000 --data today.csv`,
		RunE: func(command *cobra.Command, args []string) error { return f.run(command, args[0]) },
	}
	addRowsFlag(command, &f.rows)
	f.seed.add(command.Flags())
	command.Flags().BoolVar(&f.noRecheck, "no-recheck", false, "trust the stored runs without running a few of them again")
	f.addFlags(command, "", "keep the evaluations and a report in this `DIR`, which makes the simulation resumable")
	return withArguments(command, problemArgument)
}

func (f *simulateFlags) run(command *cobra.Command, path string) error {
	p, err := load(command, path)
	if err != nil {
		return err
	}
	if err := p.CheckReplicable(); err != nil {
		return err
	}
	options := infer.Options{Seed: f.seed.or(p.Options.Seed)}
	return f.perform(command, job{
		input: path, seed: options.Seed, prefix: "simulations/" + p.RunHash(options), model: modelOf(p, f.slots), tryModel: p.TryModel,
		work: func(ctx context.Context, ss *session) error {
			request := archive.Request{Problem: p, Options: options, IsSimulation: true, SkipsRecheck: f.noRecheck}
			return ss.inArchive(ctx, request, func(options infer.Options) error { return ss.simulate(ctx, p, f.rows, options) })
		},
	})
}

func (ss *session) simulate(ctx context.Context, p *problem.Problem, n int, options infer.Options) error {
	meter := ss.attach(&options, "")
	points, err := infer.Simulate(ctx, p.Simulation(), n, options)
	if err != nil {
		return err
	}
	meter.reportReuse(len(points))
	ss.leaveQueue(true)
	ss.display.Close()
	if !slices.ContainsFunc(points, func(point infer.Point) bool { return point.Failure == "" }) {
		return fmt.Errorf("the model failed at every point; the first reason: %s", points[0].Failure)
	}
	incomplete, err := writeSimulated(ss.command.OutOrStdout(), p, points, options.Seed)
	if err != nil {
		return err
	}
	var warnings []string
	if incomplete > 0 {
		warnings = append(warnings, incompleteWarning(points, incomplete))
		warn(ss.command, "%s", warnings[0])
	}
	if ss.dir == nil {
		return nil
	}
	if err := ss.publish(simulationReport(p, points, warnings, options.Seed), evaluationsFile(p, points)); err != nil {
		return err
	}
	say(ss.display, "Wrote %s. %s shows them beside the data.", human.Count(n, "row"), ss.dir.Path("report.html"))
	return nil
}

// writeSimulated returns the number of rows in which nothing could be observed.
func writeSimulated(out io.Writer, p *problem.Problem, points []infer.Point, seed uint64) (empty int, err error) {
	csv, rng := table.NewWriter(out), stream(seed, noiseStream)
	observations := make([]float64, len(p.ReplicateNames()))
	csv.Header(slices.Concat(p.Parameters.Names(), p.ReplicateNames())...)
	for _, point := range points {
		replicate(observations, p, point, rng)
		if !slices.ContainsFunc(observations, func(v float64) bool { return !math.IsNaN(v) }) {
			empty++
		}
		csv.Numbers(point.X)
		csv.Numbers(observations)
		csv.EndRow()
	}
	return empty, csv.Flush()
}

func incompleteWarning(points []infer.Point, empty int) string {
	reason := "the observations' distributions have impossible arguments there"
	if i := slices.IndexFunc(points, func(point infer.Point) bool { return point.Failure != "" }); i >= 0 {
		reason = "the model failed there, first with: " + points[i].Failure
	}
	return fmt.Sprintf("%s of %s have empty observations, as %s. A density learned from the rest takes such parameters to be impossible: if they are not, mend the model.",
		human.Int(empty), human.Count(len(points), "row"), reason)
}

func simulationReport(p *problem.Problem, points []infer.Point, warnings []string, seed uint64) report.Run {
	draws := results.Draws{Names: p.Parameters.Names()}
	for _, point := range points {
		draws.Rows = append(draws.Rows, point.X)
	}
	unknown := results.Number(math.NaN())
	return report.Run{
		Summary: results.Summary{
			Kind: results.KindSimulation, Status: infer.Converged, Warnings: warnings, Parameters: draws.Quantities(),
			Sampling: &results.Sampling{
				Evaluations: len(points), FailedEvaluations: results.Evaluations{Points: points}.Failed(),
				ESS: unknown, ParetoK: unknown, MapEfficiency: unknown, Accuracy: unknown,
			},
		},
		Names: draws.Names, Draws: draws.Rows[:min(len(points), shownDraws)], Points: points,
		Series: seriesOf(p, replicates(p, points[:min(len(points), shownReplicates)], stream(seed, noiseStream))),
	}
}
