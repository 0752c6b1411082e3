//go:build !race

package metropolis

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
)

func TestChainsFromOnePlaceReachTheirTarget(t *testing.T) {
	const chains = 1000
	// The metrics differ in width, so chains would gather at the narrow one if its choice were not accounted for.
	metrics := []Metric{
		NewMetric([]float64{-0.5, 0}, kernel.Identity(2), []float64{0, 0}),
		NewMetric([]float64{0.5, 0}, kernel.Identity(2), []float64{3, 30}),
	}
	others := kernel.Normal(50, 2, rand.New(rand.NewPCG(1, 1))).AllRows()
	for name, k := range map[string]Kernel{
		"plain":   {Others: others},
		"metrics": {Others: others, Metrics: metrics},
		"guide":   {Others: others, Guide: proposal.Proposal{proposal.Ball([]float64{1, 0}, 1.5, 1)}},
	} {
		places := slices.Repeat([][]float64{{2, 2}}, chains)
		k.Walk(places, 150, func(at [][]float64) []float64 {
			return list.Map(at, func(v []float64) float64 { return -floats.Dot(v, v) / 2 })
		}, rand.New(rand.NewPCG(2, 2)), func(int, []float64) {})
		for j := range 2 {
			mean, sd := stat.MeanStdDev(list.Map(places, func(v []float64) float64 { return v[j] }), nil)
			if math.Abs(mean) > 4/math.Sqrt(chains) || math.Abs(sd-1) > 3/math.Sqrt(chains) {
				t.Errorf("%s: coordinate %d is %.3f ± %.3f, want 0 ± 1", name, j+1, mean, sd)
			}
		}
	}
}
