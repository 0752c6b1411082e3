package learn

import (
	"fmt"
	"math"
	"slices"

	"github.com/knothe-maps/knothe/pkg/internal/transport/mdn"
	"github.com/knothe-maps/knothe/pkg/internal/transport/warp"
)

const (
	// A far outlier is this many times further from the median than the next value in.
	outlierGap = 10
	// A column that others explain to this share of its deviation is their
	// linear function, up to the digits that it was written with.
	dependentBelow = 2e-5
)

// dropOutliers leaves out rows with a value so far from all others that it
// would set its column's scale. A heavy tail without such a gap stays.
func (d *dataset) dropOutliers() {
	for j, name := range d.names {
		values := slices.Sorted(slices.Values(column(d.rows, j)))
		median := values[len(values)/2]
		distances := make([]float64, len(values))
		for i, v := range values {
			distances[i] = math.Abs(v - median)
		}
		slices.Sort(distances)
		for k := len(values) - 1 - len(values)/100; k < len(values); k++ {
			if reach := distances[k-1]; reach > 0 && distances[k] > outlierGap*reach {
				far := func(v float64) bool { return math.Abs(v-median) > reach }
				d.rows = slices.DeleteFunc(d.rows, func(row []float64) bool { return far(row[j]) })
				d.warnf("%d of %d rows were left out as far outliers: column %q has values such as %g, where all others lie within %.3g of %.6g. Correct them if they are mistakes; if they are real, learn the column's logarithm.",
					len(values)-k, len(values), name, values[slices.IndexFunc(values, far)], reach, median)
				break
			}
		}
	}
}

// dropDependentColumns leaves out each modelled column that is a linear
// function of earlier ones. Given columns may depend on each other freely.
func (d *dataset) dropDependentColumns() error {
	if len(d.names) == d.given {
		return nil
	}
	regressions, err := mdn.Gaussian(warped(d.rows, linearWarps(d.rows)))
	if err != nil {
		return err
	}
	names := slices.Clone(d.names)
	for j := d.given; j < len(names); j++ {
		if regressions[j].Scale > dependentBelow {
			continue
		}
		var parents []string
		for k, slope := range regressions[j].Slopes {
			if math.Abs(slope) > 1e-3 {
				parents = append(parents, names[k])
			}
		}
		d.dropColumn(slices.Index(d.names, names[j]),
			fmt.Sprintf("it is an exact linear function of %s, so it has no density beside them. Compute it from them", quoted(parents)))
	}
	return nil
}

func linearWarps(rows [][]float64) []warp.Warp {
	warps := make([]warp.Warp, len(rows[0]))
	for j := range warps {
		warps[j] = warp.Linear(column(rows, j))
	}
	return warps
}
