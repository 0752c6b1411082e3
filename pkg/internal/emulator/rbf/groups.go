package rbf

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
)

// group is outputs that share a metric.
type group struct {
	columns []int
	best    solution
}

// split gives outputs that depend on different inputs metrics of their own, if that clearly helps.
func (s *search) split(mostGroups int) []group {
	const clearGain = 0.85
	whole := []group{{order.Natural(s.outputs.Cols), s.best}}
	alike := s.alike(mostGroups)
	if len(alike) < 2 {
		return whole
	}
	groups, squares := make([]group, len(alike)), make([]float64, s.white.Rows)
	kernel.InChunks(len(alike), 1, func(g, _ int) {
		own := *s
		own.outputs = columnsOf(s.outputs, alike[g])
		own.best = solve(s.white, own.outputs, s.focus, s.best.settings)
		own.tryMetric(own.best.curvature(s.focus), 0.85)
		own.tryAxes()
		own.stretch()
		groups[g] = group{alike[g], own.best}
	})
	for _, g := range groups {
		if math.IsInf(g.best.loss, 1) {
			return whole
		}
		for i, row := range g.best.residuals.AllRows() {
			squares[i] += floats.Dot(row, row)
		}
	}
	// More settings flatter the leave-one-out error.
	if floats.Dot(s.focus[:len(squares)], list.Map(squares, func(v float64) float64 { return math.Pow(v, 0.25) })) > clearGain*s.best.loss {
		return whole
	}
	return groups
}

// alike joins the outputs that bend along the same inputs, by Ward's method.
func (s *search) alike(mostGroups int) [][]int {
	const alikeBelow = 0.08
	type cluster struct {
		columns []int
		profile []float64
	}
	if mostGroups < 2 {
		return nil
	}
	clusters := list.Map(order.Natural(s.outputs.Cols), func(k int) cluster {
		one := s.best
		one.weights, one.trend = columnsOf(one.weights, []int{k}), columnsOf(one.trend, []int{k})
		profile := list.Map(s.alongAxes(one.curvature(s.focus)), math.Sqrt)
		floats.Scale(1/(floats.Norm(profile, 2)+1e-300), profile)
		return cluster{[]int{k}, profile}
	})
	for len(clusters) > 1 {
		least, first, second := math.Inf(1), 0, 1
		for b, other := range clusters {
			for a, c := range clusters[:b] {
				m, n := float64(len(c.columns)), float64(len(other.columns))
				if cost := m * n / (m + n) * math.Pow(floats.Distance(c.profile, other.profile, 2), 2); cost < least {
					least, first, second = cost, a, b
				}
			}
		}
		if len(clusters) <= mostGroups && least > alikeBelow {
			break
		}
		c, other := &clusters[first], clusters[second]
		share := float64(len(other.columns)) / float64(len(c.columns)+len(other.columns))
		floats.Scale(1-share, c.profile)
		floats.AddScaled(c.profile, share, other.profile)
		c.columns = append(c.columns, other.columns...)
		clusters = slices.Delete(clusters, second, second+1)
	}
	return list.Map(clusters, func(c cluster) []int { return c.columns })
}

func columnsOf(m kernel.Matrix, columns []int) kernel.Matrix {
	return kernel.FromRows(list.Map(m.AllRows(), func(row []float64) []float64 { return list.Pick(row, columns) }))
}

func setColumns(m kernel.Matrix, columns []int, values kernel.Matrix) {
	for i := range m.Rows {
		row := m.Row(i)
		for j, v := range values.Row(i) {
			row[columns[j]] = v
		}
	}
}
