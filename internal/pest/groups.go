package pest

import (
	"slices"
	"strings"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/pest/matrix"
)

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
// Where the noise is correlated, each residual counts for what those before it leave unexplained.
func (c *Control) Phi(outputs []float64) (sums []float64) {
	var residuals []float64
	var groups []int
	places := map[string]int{}
	for row, m := range c.Measurements {
		if m.SD == 0 {
			continue
		}
		if _, isKnown := places[m.Group]; !isKnown {
			places[m.Group], sums = len(sums), append(sums, 0)
		}
		residuals, groups = append(residuals, m.Permitted.Residual(m.Value, outputs[row])/m.SD), append(groups, places[m.Group])
	}
	if c.noise != nil {
		c.noise.ToNormal(residuals, slices.Clone(residuals))
	}
	for i, r := range residuals {
		sums[groups[i]] += r * r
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
	x, hasX := matrix.ParseNumber(r.get(-1, "x"))
	y, hasY := matrix.ParseNumber(r.get(-1, "y"))
	if hasX && hasY {
		return []float64{x, y}
	}
	i, hasI := matrix.ParseNumber(r.get(-1, "i"))
	j, hasJ := matrix.ParseNumber(r.get(-1, "j"))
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
