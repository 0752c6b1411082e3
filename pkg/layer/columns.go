package layer

import (
	"errors"
	"fmt"

	"github.com/knothe-maps/knothe/pkg/internal/transport/warp"
)

// columns leaves the given leading coordinates alone, and warps each other by itself.
type columns struct {
	Given int         `json:"given,omitempty"`
	Warps []warp.Warp `json:"warps"`
}

func (c *columns) check() error {
	if c.Given < 0 || len(c.Warps) == 0 || c.Dim() < 0 {
		return errors.New("layer: a columns layer needs a warp, and a given count of 0 or more")
	}
	for j, w := range c.Warps {
		if !w.Valid() {
			return fmt.Errorf("layer: warp %d must be finite, with a positive width and scale", j+1)
		}
	}
	return nil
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
