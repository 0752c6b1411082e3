package matrix

import (
	"fmt"
	"math"
	"slices"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/pkg/dist"
)

// A part is a multiple of a matrix, on the diagonal of an uncertainty file's from an offset on.
type part struct {
	*Matrix
	offset     int
	multiplier float64
}

// A covariancePart has the places of its names among all. Parts that use one matrix in the same way share their Covariance.
type covariancePart struct {
	*Covariance
	places []int
}

func (c *Covariance) readParts() error {
	shared := map[string]*Covariance{}
	for _, p := range c.matrix.parts {
		rows := c.rows[p.offset:][:len(p.Rows)]
		places := slices.DeleteFunc(slices.Sorted(slices.Values(rows)), func(k int) bool { return !isPlace(k) })
		own := &Covariance{SDs: make([]float64, len(places)), matrix: p.Matrix, rows: slices.Repeat([]int{-1}, len(rows))}
		for i, k := range rows {
			if isPlace(k) {
				own.rows[i], _ = slices.BinarySearch(places, k)
			}
		}
		key := fmt.Sprintf("%p %v", p.Matrix, own.rows)
		if own.columns = own.rows; shared[key] == nil {
			for _, k := range places {
				own.names = append(own.names, c.names[k])
			}
			if err := own.readSDs(); err != nil {
				return err
			}
			shared[key] = own
		}
		for i, k := range places {
			if c.SDs[k] = shared[key].SDs[i] * math.Sqrt(p.multiplier); !(c.SDs[k] > 0 && finite(c.SDs[k])) {
				return c.matrix.errorf("the variance of %s must be positive and finite, but is %g", input.Quote(c.names[k]), c.SDs[k])
			}
		}
		c.parts = append(c.parts, covariancePart{shared[key], places})
	}
	return nil
}

func (c *Covariance) blocksOfParts() (all []dist.Correlation, err error) {
	known := map[*Covariance][]dist.Correlation{}
	for _, p := range c.parts {
		blocks, isKnown := known[p.Covariance]
		if !isKnown {
			if blocks, err = p.Blocks(); err != nil {
				return nil, err
			}
			known[p.Covariance] = blocks
		}
		for _, b := range blocks {
			members := make([]int, len(b.Members))
			for i, k := range b.Members {
				members[i] = p.places[k]
			}
			all = append(all, dist.Correlation{Members: members, Rows: b.Rows})
		}
	}
	return all, nil
}
