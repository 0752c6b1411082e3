package layer

import (
	"errors"
	"fmt"
	"slices"

	"github.com/knothe-maps/knothe/pkg/internal/warp"
)

// columns transforms each coordinate by itself.
type columns struct {
	Given int         `json:"given,omitempty"`
	Warps []warp.Warp `json:"warps"`
}

// NewColumns returns the layer that package learn puts next to the data. It
// leaves the given number of leading coordinates alone, and has a warp for each other.
func NewColumns(given int, warps []warp.Warp) (Layer, error) {
	if given < 0 || len(warps) == 0 || given+len(warps) < 0 {
		return nil, errors.New("layer: a columns layer needs a warp, and a given count of 0 or more")
	}
	for j, w := range warps {
		if !w.Valid() {
			return nil, fmt.Errorf("layer: warp %d must be finite, with a positive width and scale", j+1)
		}
	}
	return &columns{Given: given, Warps: slices.Clone(warps)}, nil
}

func (c *columns) Dim() int { return c.Given + len(c.Warps) }

func (c *columns) forward(points [][]float64, logDet []float64) {
	for i, point := range points {
		for j, w := range c.Warps {
			point[c.Given+j] = w.FromNormal(point[c.Given+j])
			logDet[i] -= w.LogSlope(point[c.Given+j])
		}
	}
}

func (c *columns) inverse(points [][]float64, logDet []float64) {
	for i, point := range points {
		for j, w := range c.Warps {
			logDet[i] += w.LogSlope(point[c.Given+j])
			point[c.Given+j] = w.ToNormal(point[c.Given+j])
		}
	}
}

func (c *columns) record() record { return record{Columns: c} }
