package infer

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/flow"
)

// stations are the places to try after the cloud around an anchor: along Newton's
// step in both kinds of coordinates, and straight uphill.
func (r *run) stations(anchor int) [][]float64 {
	measured := r.rounds[slices.IndexFunc(r.rounds, func(past *round) bool { return slices.Contains(past.Probes, anchor) })]
	start := r.points[anchor]
	cloud := slices.DeleteFunc(r.at(r.nearestIn(measured, start.z, r.cloudSize())), func(p point) bool { return p.LogLikelihood <= impossible })
	if len(cloud) <= flow.DomeTerms(r.dim) {
		return nil
	}
	var stations [][]float64
	// A wild step must not lead the model where the prior never would.
	farthest := max(5, floats.Norm(start.z, math.Inf(1))+1)
	along := func(from, step []float64, toNormal func([]float64) []float64) {
		for _, length := range []float64{0.25, 0.5, 0.75, 1, 1.4, 2, 3} {
			z := toNormal(floats.AddScaledTo(make([]float64, r.dim), from, length, step))
			if floats.Norm(z, math.Inf(1)) < farthest {
				stations = append(stations, z)
			}
		}
	}
	height := func(p point) float64 { return r.logTarget(1, p) }
	if gradient, newton, ok := flow.Uphill(normalsOf(cloud), each(cloud, height)); ok {
		// A normal mode as high as the known ones would have its top this far away, if it were round.
		depth := floats.Max(each(r.points[:measured.to], height)) - height(start)
		floats.Scale(2*depth/floats.Dot(gradient, gradient), gradient)
		along(start.z, gradient, slices.Clone)
		along(start.z, newton, slices.Clone)
	}
	if _, newton, ok := flow.Uphill(form{Parameters: true}.inputsOf(cloud), ownPool(cloud).values()); ok {
		along(start.x, newton, r.toNormal)
	}
	return stations
}

// toNormal inverts the prior's transform by bisection. Beyond the support it gives coordinates of about ±40.
func (p Problem) toNormal(x []float64) []float64 {
	z, at := make([]float64, len(x)), make([]float64, len(x))
	for k := range z {
		for step := 20.0; step > 1e-10; step /= 2 {
			p.Prior.FromNormal(at, z)
			z[k] += math.Copysign(step, x[k]-at[k])
		}
	}
	return z
}
