// Package modes parts weighted draws into their separate modes. It cuts them in
// two wherever their density along some direction has a deep valley, and then
// cuts the parts. A ridge, a banana or a funnel has no such valley.
package modes

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

const (
	// leastShare of the mass makes a mode worth naming.
	leastShare = 0.005
	mostModes  = 32
)

// Draw is a point with a positive weight. No two may be copies of one draw.
type Draw struct {
	// Place is best given in the prior's normal coordinates, in which the prior has one mode.
	Place  []float64
	Weight float64
	// LogDensity is the posterior's at Place, up to a constant, or NaN if it is not known.
	LogDensity float64
}

// Mode is some of the draws, by their indices, and their share of the weight.
type Mode struct {
	Members []int
	Share   float64
}

// Find returns the modes from the largest down, or nil if there is only one.
func Find(draws []Draw) (found []Mode) {
	whole := group{all: draws}
	for i := range draws {
		whole.members = append(whole.members, i)
	}
	total := floats.Sum(whole.weights())
	for open := []group{whole}; len(open) > 0 && len(draws) > 0; open = open[1:] {
		g := open[0]
		share := floats.Sum(g.weights()) / total
		if len(found)+len(open) < mostModes {
			if below, above, ok := g.cut(leastShare / share); ok {
				open = append(open, below, above)
				continue
			}
		}
		found = append(found, Mode{Members: g.members, Share: share})
	}
	if len(found) < 2 {
		return nil
	}
	slices.SortStableFunc(found, func(a, b Mode) int { return cmp.Compare(b.Share, a.Share) })
	return found
}

// A group is some of the draws.
type group struct {
	all     []Draw
	members []int
}

func (g group) values(of func(Draw) float64) []float64 {
	values := make([]float64, len(g.members))
	for k, i := range g.members {
		values[k] = of(g.all[i])
	}
	return values
}

func (g group) weights() []float64 { return g.values(func(d Draw) float64 { return d.Weight }) }

// cut parts the group at its clearest valley that leaves at least a share of its weight on each side.
func (g group) cut(least float64) (below, above group, ok bool) {
	weights, logDensities := g.weights(), g.values(func(d Draw) float64 { return d.LogDensity })
	floats.Scale(1/floats.Sum(weights), weights)
	var best valley
	var along []float64
	tried := 0
	for projected := range g.projections(weights) {
		if v := deepestValley(projected, weights, least); v.score > best.score && !v.isBridged(projected, weights, logDensities) {
			best, along = v, projected
		}
		tried++
	}
	// The more directions are tried, the deeper a valley chance alone will make.
	if !(best.score > math.Sqrt(12+2*math.Log(float64(tried+1)))) {
		return below, above, false
	}
	below.all, above.all = g.all, g.all
	for k, i := range g.members {
		if along[k] < best.at {
			below.members = append(below.members, i)
		} else {
			above.members = append(above.members, i)
		}
	}
	return below, above, true
}
