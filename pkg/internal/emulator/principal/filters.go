package principal

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
)

// LocalFilters returns n random linear functions of a field, each of which sees one
// neighbourhood. A row has the coefficients of the part's leading directions.
func (p Part) LocalFilters(n, leading int, rng *rand.Rand) kernel.Matrix {
	// A neighbourhood is a share of the points, those most correlated with its centre.
	const least, most = 0.01, 0.06
	filters, scratch := kernel.New(n, p.Size()), make([]float64, p.Size())
	for _, filter := range filters.AllRows() {
		centre := rng.IntN(p.Size())
		filter[centre] = 1
		p.ApplyTransposed(scratch, filter)
		p.Apply(filter, scratch)
		size := least * math.Pow(most/least, rng.Float64())
		sorted := slices.Sorted(slices.Values(filter))
		edge := sorted[max(0, len(sorted)-3-int(size*float64(len(sorted))))]
		for i, v := range filter {
			scratch[i] = max(0, v-edge) * rng.NormFloat64()
		}
		p.ApplyTransposed(filter, scratch)
	}
	return kernel.Mul(filters, p.directions.View(0, 0, min(leading, p.directions.Rows), p.Size()).T())
}
