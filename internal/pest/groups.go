package pest

import (
	"slices"
	"strings"

	"github.com/knothe-maps/knothe/internal/input"
)

// IsOneSided says that the value is a limit, and that outputs on its permitted side cost nothing.
func (m Measurement) IsOneSided() bool { return m.Side != 0 }

// Group is the fitted observations of one group.
type Group struct {
	Name string
	// Rows are places among the Measurements.
	Rows []int
	// Expected is the phi that noise alone would give: 1 for each observation, and at most a half for a one-sided one.
	Expected float64
}

// Groups returns those that have a fitted observation, in the file's order.
func (c *Control) Groups() (groups []Group) {
	places := map[string]int{}
	for row, m := range c.Measurements {
		if m.SD == 0 {
			continue
		}
		if _, isKnown := places[m.Group]; !isKnown {
			places[m.Group], groups = len(groups), append(groups, Group{Name: m.Group})
		}
		g := &groups[places[m.Group]]
		if g.Rows, g.Expected = append(g.Rows, row), g.Expected+1; m.IsOneSided() {
			g.Expected -= 0.5
		}
	}
	return groups
}

// Phi returns the sum of squared weighted residuals of each of the Groups, given an output for each of the Measurements.
func (c *Control) Phi(outputs []float64) []float64 {
	groups := c.Groups()
	sums := make([]float64, len(groups))
	for k, g := range groups {
		for _, row := range g.Rows {
			m := c.Measurements[row]
			residual := (outputs[row] - m.Value) / m.SD
			sums[k] += residual * residual
		}
	}
	return sums
}

// Map is the adjustable parameters of a group that lie at points.
type Map struct {
	Group string
	Names []string
	// Points are x and y, or else j and -i, which puts the first row of a grid at the top.
	Points [][]float64
	IsLog  bool
}

// Maps returns the groups that have three parameters or more, each at a point of its own.
func (c *Control) Maps() (all []Map) {
	type spot struct {
		group string
		x, y  float64
	}
	places, isTaken, isUnfit := map[string]int{}, map[spot]bool{}, map[string]bool{}
	for _, p := range c.Parameters {
		if !p.IsAdjustable() || p.point == nil {
			continue
		}
		if _, isKnown := places[p.Group]; !isKnown {
			places[p.Group], all = len(all), append(all, Map{Group: p.Group, IsLog: true})
		}
		m, at := &all[places[p.Group]], spot{p.Group, p.point[0], p.point[1]}
		m.Names, m.Points, m.IsLog = append(m.Names, p.Name), append(m.Points, p.point), m.IsLog && p.IsLog()
		isUnfit[p.Group], isTaken[at] = isUnfit[p.Group] || isTaken[at], true
	}
	return slices.DeleteFunc(all, func(m Map) bool { return len(m.Names) < 3 || isUnfit[m.Group] })
}

func pointOf(r row) []float64 {
	if r.columns == nil {
		return nil
	}
	x, hasX := parseNumber(r.get(-1, "x"))
	y, hasY := parseNumber(r.get(-1, "y"))
	if hasX && hasY {
		return []float64{x, y}
	}
	i, hasI := parseNumber(r.get(-1, "i"))
	j, hasJ := parseNumber(r.get(-1, "j"))
	if hasI && hasJ {
		return []float64{j, -i}
	}
	return nil
}

func (c *Control) readForecasts(s *sections) error {
	rows := map[string]int{}
	for row, m := range c.Measurements {
		rows[m.Name] = row
	}
	for _, name := range wordsOf(strings.ToLower(s.options["forecasts"].value)) {
		if row, isKnown := rows[name]; !isKnown {
			c.notef("the forecast %s is no observation, and is passed over", input.Quote(name))
		} else if !slices.Contains(c.Forecasts, row) {
			c.Forecasts = append(c.Forecasts, row)
		}
	}
	return nil
}
