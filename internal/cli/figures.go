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
	shownReplicates = 1000
)

// within lowers a number of rows that are very wide.
func within(rows, width int) int {
	const ampleNumbers, leastRows = 2 << 20, 60
	return min(rows, max(leastRows, ampleNumbers/max(width, 1)))
}

// inferenceReport gathers what the report of a posterior or an event shows.
func inferenceReport(p *problem.Problem, quantities results.Parameters, result *infer.Result, summary results.Summary, draws results.Draws, seed uint64) report.Run {
	rng := stream(seed, "report")
	// An ensemble's members are repeated alike, and the copies would only make the figures spiky.
	if result.DrawsFrom == infer.FromEnsemble {
		draws.Rows = withoutRepeats(draws.Rows)
	}
	return report.Run{
		Summary: summary, Names: draws.Names, Draws: draws.Rows[:within(len(draws.Rows), len(draws.Names))], Points: result.Points, Rounds: result.Rounds,
		Prior: results.WithDerived(quantities, priorDraws(p.Parameters, within(shownDraws, len(draws.Names)), rng)).Rows, Fields: fieldsOf(p),
	}
}

// priorDraws returns a Latin hypercube, in which a flat prior looks flat.
func priorDraws(prior *problem.Parameters, n int, rng *rand.Rand) [][]float64 {
	dim := len(prior.Names())
	draws, z := slices.Collect(slices.Chunk(make([]float64, n*dim), dim)), make([]float64, dim)
	for j := range dim {
		for i, stratum := range rng.Perm(n) {
			draws[i][j] = distuv.UnitNormal.Quantile((float64(stratum) + rng.Float64()) / float64(n))
		}
	}
	for _, draw := range draws {
		copy(z, draw)
		if prior.FromNormal(draw, z); !prior.Satisfies(draw) {
			copy(draw, prior.Draw(rng))
		}
	}
	return draws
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
	for _, observed := range p.Plotted() {
		series := report.Series{
			Name: observed.Name, XName: observed.AxisName, X: observed.Axis, Origin: observed.AxisOrigin, Observed: observed.Values,
			LabelName: observed.LabelName, Labels: observed.Labels,
		}
		if p.RowNames != nil && !p.HasTimes() {
			series.RowNames, series.LabelName, series.Labels = p.RowNames, "group", groupsOf(p)
		}
		end := start + len(observed.Values)
		for _, row := range rows {
			series.Replicates = append(series.Replicates, slices.Clip(row[start:end]))
		}
		all, start = append(all, series), end
	}
	return all
}

// groupsOf returns the group of each named observation, or nil.
func groupsOf(p *problem.Problem) []string {
	names, cells := p.OtherColumns()
	if k := slices.Index(names, "group"); k >= 0 {
		return cells[k]
	}
	return nil
}
