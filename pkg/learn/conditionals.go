package learn

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/knothe-maps/knothe/pkg/dist"
	"github.com/knothe-maps/knothe/pkg/internal/transport/mdn"
	"github.com/knothe-maps/knothe/pkg/internal/transport/warp"
)

// Conditionals is a learned density as the distribution of each column given those before it. That makes it
// one triangular map, which can serve as a prior where the blend in a Model cannot. It is safe for concurrent use.
type Conditionals struct {
	stored  conditionalsRecord
	columns []*mdn.Single
}

type conditionalsRecord struct {
	Warps   []warp.Warp    `json:"warps"`
	Experts [][]mdn.Expert `json:"conditionals"`
}

// FitConditionals learns all of a table's columns by the networks of Density, in this process. The warnings
// are those of a Result. A fault in the table is an *InputError.
func FitConditionals(ctx context.Context, table Table) (c *Conditionals, warnings []string, err error) {
	data, err := clean(table, table.Names, nil)
	if err != nil {
		return nil, nil, err
	} else if len(data.names) < len(table.Names) {
		return nil, nil, inputErrorf("not every column has a density. %s", strings.Join(data.warnings, " "))
	}
	var opts Options
	r := &run{Options: opts, sample: newSample(data, opts.stream("sample", 0)), fitter: fitterOf(opts.Backend)}
	f, err := r.newFrame(linearWarps(r.rows))
	if err == nil {
		f, err = r.warpIfBetter(f)
	}
	if err != nil {
		return nil, nil, err
	}
	networks, _, err := r.fitNetworks(ctx, f)
	if err != nil {
		return nil, nil, err
	}
	c = &Conditionals{}
	return c, slices.Concat(data.warnings, r.warnings), c.restore(conditionalsRecord{Warps: f.warps, Experts: networks.conditionals})
}

func (c *Conditionals) restore(stored conditionalsRecord) error {
	if len(stored.Warps) == 0 || len(stored.Warps) != len(stored.Experts) {
		return errors.New("learn: each column needs a warp and a conditional")
	}
	c.stored, c.columns = stored, nil
	for j, experts := range stored.Experts {
		if len(experts) == 0 || !stored.Warps[j].Valid() {
			return fmt.Errorf("learn: column %d has no expert, or an impossible warp", j+1)
		}
		for _, e := range experts {
			if err := e.Check(j); err != nil {
				return fmt.Errorf("learn: an expert of column %d: %w", j+1, err)
			}
		}
		c.columns = append(c.columns, mdn.NewSingle(experts...))
	}
	return nil
}

// MarshalJSON gives the fields of a "columns" layer and a "network" layer.
func (c *Conditionals) MarshalJSON() ([]byte, error) { return json.Marshal(c.stored) }

// UnmarshalJSON undoes MarshalJSON.
func (c *Conditionals) UnmarshalJSON(text []byte) error {
	var stored conditionalsRecord
	if err := json.Unmarshal(text, &stored); err != nil {
		return err
	}
	return c.restore(stored)
}

// Len returns the number of columns.
func (c *Conditionals) Len() int { return len(c.columns) }

// Next returns the distribution of the column that follows those whose values are given.
func (c *Conditionals) Next(before []float64) dist.Distribution {
	j, point := len(before), make([]float64, len(before))
	for k, x := range before {
		if math.IsNaN(x) {
			return dist.Normal(x, 1)
		}
		// The ends of an earlier column's support are asked for, to find those of this one.
		point[k] = min(max(c.stored.Warps[k].ToNormal(min(max(x, -1e300), 1e300)), -1e6), 1e6)
	}
	return dist.Transformed(warpedConditional{c.stored.Warps[j], c.columns[j].Given(point)})
}

type warpedConditional struct {
	warp  warp.Warp
	inner mdn.Univariate
}

func (w warpedConditional) FromNormal(z float64) float64 {
	return w.warp.FromNormal(w.inner.FromNormal(z))
}

func (w warpedConditional) ToNormal(x float64) (z, logSlope float64) {
	z, logSlope = w.inner.ToNormal(w.warp.ToNormal(x))
	return z, logSlope + w.warp.LogSlope(x)
}
