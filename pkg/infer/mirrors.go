package infer

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/internal/flow"
	"github.com/knothe-maps/knothe/pkg/internal/normal"
)

// mirrors returns a copy of each mode that touches one end of a uniform prior,
// moved to the other end. If that parameter is an angle the mode goes on there,
// and may be much the heavier. Only the first final rounds look.
func (r *run) mirrors(s state) flow.Proposal {
	const draws, mostMirrors = 128, 8
	if r.isEvent() || s.Phase != finishing || r.count(inPhase(finishing)) >= 2 {
		return nil
	}
	var copies flow.Proposal
	for _, c := range s.Map.Components() {
		points := c.Map.Sample(draws, r.rng)
		for k := range r.dim {
			place, spread := stat.MeanStdDev(each(points, func(z []float64) float64 { return normal.Survival(z[k]) }), nil)
			if near := min(place, 1-place); near < 2.5*spread && spread < 0.12 && len(copies) < mostMirrors && r.isUniform(k, points[0]) {
				copies = append(copies, flow.Mirrored(c.Map, k))
			}
		}
	}
	return copies
}

// isUniform says that parameter k's prior is, given the earlier coordinates of z.
func (r *run) isUniform(k int, z []float64) bool {
	z, x := slices.Clone(z), make([]float64, r.dim)
	at := func(zk float64) float64 {
		z[k] = zk
		r.Prior.FromNormal(x, z)
		return x[k]
	}
	low, high := at(math.Inf(-1)), at(math.Inf(1))
	return math.Abs((at(-1)-low)/(high-low)-normal.Survival(1)) < 1e-6
}
