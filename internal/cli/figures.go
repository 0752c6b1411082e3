package cli

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"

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

// inferenceReport gathers what the report of a posterior or an event shows.
func inferenceReport(p *problem.Problem, result *infer.Result, summary results.Summary, draws results.Draws, seed uint64) report.Run {
	rng := stream(seed, "report")
	run := report.Run{
		Summary: summary, Names: draws.Names, Draws: draws.Rows, Points: result.Points, Rounds: result.Rounds,
		Prior: results.WithDerived(p.Parameters, priorDraws(p.Parameters, shownDraws, rng)).Rows,
	}
	if len(p.Observed()) > 0 {
		run.Series = seriesOf(p, replicates(p, resample(result.Points, shownReplicates), rng))
	}
	return run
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

// resample picks n of the final draws at even steps of their cumulative weight.
// Unlike Result.Draws, they come with their stored predictions.
func resample(points []infer.Point, n int) []infer.Point {
	var final []*infer.Point
	largest, total := math.Inf(-1), 0.0
	for i := range points {
		if point := &points[i]; point.LogWeight > math.Inf(-1) {
			final, largest = append(final, point), max(largest, point.LogWeight)
		}
	}
	for _, point := range final {
		total += math.Exp(point.LogWeight - largest)
	}
	var picked []infer.Point
	reached := 0.0
	for _, point := range final {
		reached += float64(n) * math.Exp(point.LogWeight-largest) / total
		for float64(len(picked))+0.5 < reached {
			picked = append(picked, *point)
		}
	}
	return picked
}

// replicates simulates the observations at each point, without running the model.
func replicates(p *problem.Problem, points []infer.Point, rng *rand.Rand) [][]float64 {
	rows, width := make([][]float64, len(points)), len(p.ReplicateNames())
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
