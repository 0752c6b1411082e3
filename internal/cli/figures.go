package cli

import (
	"context"
	"io"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/knothe-maps/knothe/internal/outdir"
	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/internal/report"
	"github.com/knothe-maps/knothe/internal/results"
	"github.com/knothe-maps/knothe/pkg/infer"
)

const (
	// shownDraws are enough for a smooth histogram, and shownReplicates for a 90% band.
	shownDraws      = 2000
	shownReplicates = 400
)

// within lowers a number of rows that are very wide.
func within(rows, width int) int {
	const ampleNumbers, leastRows = 2 << 20, 60
	return min(rows, max(leastRows, ampleNumbers/max(width, 1)))
}

// inferenceReport gathers what the report of a posterior or an event shows.
func inferenceReport(p *problem.Problem, quantities results.Parameters, result *infer.Result, summary results.Summary, draws results.Draws, predicted []infer.Point, seed uint64) report.Run {
	rng := stream(seed, "report")
	run := report.Run{
		Summary: summary, Names: draws.Names, Draws: draws.Rows[:within(len(draws.Rows), len(draws.Names))], Points: result.Points, Rounds: result.Rounds,
		Prior: results.WithDerived(quantities, priorDraws(p.Parameters, within(shownDraws, len(draws.Names)), rng)).Rows,
	}
	for _, f := range p.Parameters.Fields() {
		run.Fields = append(run.Fields, report.Field(f))
	}
	if len(predicted) > 0 {
		run.Series = seriesOf(p, replicates(p, predicted[:min(len(predicted), within(shownReplicates, p.Replicated()))], rng))
	}
	return run
}

// predictedDraws returns equally weighted final draws with their predictions, in random order.
func predictedDraws(ctx context.Context, p *problem.Problem, result *infer.Result, seed uint64) ([]infer.Point, error) {
	const mostDraws = 4000
	if p.Replicated() == 0 {
		return nil, nil
	}
	draws := drawsOf(result)
	picked := resample(draws.points, 2*within(mostDraws/2, p.Replicated()))
	stream(seed, "order").Shuffle(len(picked), func(i, j int) { picked[i], picked[j] = picked[j], picked[i] })
	points, err := draws.withPredictions(ctx, picked)
	if p.Infer().Observe != nil && len(points) > 0 && points[0].Predictions == nil {
		return nil, err
	}
	return points, err
}

func predictionsFile(p *problem.Problem, points []infer.Point, seed uint64) outdir.File {
	draws, predictions := splitPoints(points)
	return outdir.File{Name: results.PredictionsFile, Write: func(w io.Writer) error {
		return results.WritePredictions(w, p.Forecasts(draws, predictions, stream(seed, "predictions")))
	}}
}

// priorDraws returns a Latin hypercube, in which a flat prior looks flat.
func priorDraws(prior infer.Prior, n int, rng *rand.Rand) [][]float64 {
	dim := len(prior.Names())
	draws, z := slices.Collect(slices.Chunk(make([]float64, n*dim), dim)), make([]float64, dim)
	for j := range dim {
		for i, stratum := range rng.Perm(n) {
			draws[i][j] = distuv.UnitNormal.Quantile((float64(stratum) + rng.Float64()) / float64(n))
		}
	}
	for _, draw := range draws {
		copy(z, draw)
		prior.FromNormal(draw, z)
	}
	return draws
}

// resample picks n of the final draws at even steps of their cumulative weight, and returns their indices.
func resample(points []infer.Point, n int) (picked []int) {
	var final []int
	largest, total, reached := math.Inf(-1), 0.0, 0.0
	for i := range points {
		if points[i].LogWeight > math.Inf(-1) {
			final, largest = append(final, i), max(largest, points[i].LogWeight)
		}
	}
	for _, i := range final {
		total += math.Exp(points[i].LogWeight - largest)
	}
	for _, i := range final {
		reached += float64(n) * math.Exp(points[i].LogWeight-largest) / total
		for float64(len(picked))+0.5 < reached {
			picked = append(picked, i)
		}
	}
	return picked
}

// replicates simulates the observations at each point, without running the model.
func replicates(p *problem.Problem, points []infer.Point, rng *rand.Rand) [][]float64 {
	rows, width := make([][]float64, len(points)), p.Replicated()
	for i, point := range points {
		rows[i] = make([]float64, width)
		replicate(rows[i], p, point, rng)
	}
	return rows
}

func replicate(dst []float64, p *problem.Problem, point infer.Point, rng *rand.Rand) {
	if point.Failure == "" {
		p.Replicate(dst, point.X, point.Predictions, rng)
		return
	}
	for j := range dst {
		dst[j] = math.NaN()
	}
}

// seriesOf cuts rows of replicates into the observed columns.
func seriesOf(p *problem.Problem, rows [][]float64) []report.Series {
	var all []report.Series
	start := 0
	for _, observed := range p.Observed() {
		series := report.Series{Name: observed.Name, XName: observed.AxisName, X: observed.Axis, Observed: observed.Values}
		end := start + len(observed.Values)
		for _, row := range rows {
			series.Replicates = append(series.Replicates, slices.Clip(row[start:end]))
		}
		all, start = append(all, series), end
	}
	return all
}
