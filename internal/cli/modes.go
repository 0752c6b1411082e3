package cli

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/internal/modes"
	"github.com/knothe-maps/knothe/internal/problem"
	"github.com/knothe-maps/knothe/internal/results"
)

// modesOf returns nil unless the result has several.
func modesOf(p *problem.Problem, final finalDraws, quantities results.Parameters) (all []results.Mode) {
	// Beyond so many parameters, a correlated prior's normal coordinates are dear, and mix what a mode would set apart.
	const mostTransformed, mostDraws = 256, 20_000
	set, dim := final.runs, len(p.Parameters.Names())
	if final.emulated != nil {
		set = *final.emulated
	}
	indices, weights := set.weighted()
	var draws []modes.Draw
	var points [][]float64
	places := map[string]int{}
	for k := max(0, len(indices)-within(mostDraws, dim)); k < len(indices); k++ {
		point, weight := set.points[indices[k]], weights[k]
		if place, isCopy := places[pointKey(point.X)]; isCopy {
			draws[place].Weight += weight
			continue
		} else if weight < 1e-12 {
			continue
		}
		d := modes.Draw{Place: point.X, Weight: weight, LogDensity: math.NaN()}
		if dim <= mostTransformed {
			d.Place = make([]float64, dim)
			if p.Parameters.ToNormal(d.Place, point.X); final.emulated == nil && p.Event == "" && !p.IsStochastic {
				d.LogDensity = point.LogLikelihood - floats.Dot(d.Place, d.Place)/2
			}
		}
		places[pointKey(point.X)], draws, points = len(draws), append(draws, d), append(points, point.X)
	}
	found := modes.Find(draws)
	if found == nil {
		return nil
	}
	described := results.WithDerived(quantities, points)
	for _, m := range found {
		mode := results.Mode{Share: results.Number(m.Share)}
		values, weights := make([]float64, len(m.Members)), make([]float64, len(m.Members))
		for j, name := range described.Names {
			for k, i := range m.Members {
				values[k], weights[k] = described.Rows[i][j], draws[i].Weight
			}
			figures, _ := results.Describe(name, values, weights)
			mode.Parameters = append(mode.Parameters, results.Value{Name: name, Value: figures.Mean})
		}
		all = append(all, mode)
	}
	return all
}
