package problem

import (
	"math"

	"github.com/knothe-maps/knothe/internal/table"
	"github.com/knothe-maps/knothe/pkg/dist"
)

// threshold returns, for a censored cell, the greatest value on the lower side of its limit, and 1 if the
// measurement lay on that side or -1 if on the other. The side is 0 for a plain cell.
func (o *observation) threshold(row int) (value, side float64) {
	value = o.column.values[row]
	if o.column.limits == nil || o.column.limits[row] == table.Exact {
		return value, 0
	}
	limit := o.column.limits[row]
	switch isAbove := limit == table.Below || limit == table.AtLeast; { // The limit itself lies on the upper side.
	case o.law.counts && isAbove:
		value = math.Ceil(value) - 1
	case o.law.counts:
		value = math.Floor(value)
	case o.law.isLumpy() && isAbove:
		value = math.Nextafter(value, math.Inf(-1))
	}
	if limit == table.Below || limit == table.AtMost {
		return value, 1
	}
	return value, -1
}

// logProb is the log-density of a cell, or the log-probability of a censored one.
func (o *observation) logProb(d dist.Distribution, row int) float64 {
	value, side := o.threshold(row)
	if side == 0 {
		return d.LogProb(value)
	}
	return logNormalCDF(side * d.ToNormal(value))
}

func (o *observation) isPossible(d dist.Distribution, row int) bool {
	value, side := o.threshold(row)
	switch lo, hi := d.Support(); side {
	case 1:
		return value > lo || value == lo && o.law.isLumpy()
	case -1:
		return value < hi
	}
	return finite(d.LogProb(value))
}

// logNormalCDF uses Mills' series where erfc underflows.
func logNormalCDF(z float64) float64 {
	if z < -35 {
		return -z*z/2 - math.Log(-z*math.Sqrt(2*math.Pi)) + math.Log1p((3/(z*z)-1)/(z*z))
	}
	return math.Log(math.Erfc(-z/math.Sqrt2) / 2)
}
