package linear

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/field"
	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
)

// metric is the prior of a row of the Jacobian. A simulator is taken to answer alike to each point of a field
// x = L·z, so in z that prior has the covariance LᵀL, here scaled to a leading eigenvalue of 1. Each independent
// parameter has one further variance, which the runs choose.
type metric struct {
	dim    int
	fields []scaledField
	// plain has the ranges of the independent parameters.
	plain [][2]int
	// fieldTrace and plainTrace are each part's mean product of a prior draw with itself.
	fieldTrace, plainTrace float64
	// places numbers the points that have been seen, and products has theirs with all earlier ones.
	places   map[[2]int]int
	seen     [][]float64
	products [][]product
}

type scaledField struct {
	field.Block
	// top is the leading eigenvalue of LᵀL.
	top float64
}

// product is that of two points, within the fields and within the independent parameters.
type product struct{ fields, plain float64 }

func newMetric(t target.Target) *metric {
	const iterations, traceDraws = 12, 8
	m, rng, end := &metric{dim: t.Dim, places: map[[2]int]int{}}, rand.New(rand.NewPCG(1, 1)), 0
	addPlain := func(to int) {
		if to > end {
			m.plain, m.plainTrace = append(m.plain, [2]int{end, to}), m.plainTrace+float64(to-end)
		}
	}
	for _, block := range t.Blocks() {
		addPlain(block.Offset)
		f, x := scaledField{Block: block}, make([]float64, block.Size())
		z := kernel.Normal(1, block.Size(), rng).Data
		for range iterations {
			floats.Scale(1/floats.Norm(z, 2), z)
			f.Apply(x, z)
			f.ApplyTransposed(z, x)
		}
		f.top = floats.Norm(z, 2)
		for range traceDraws {
			f.Apply(x, kernel.Normal(1, block.Size(), rng).Data)
			m.fieldTrace += floats.Dot(x, x) / f.top / traceDraws
		}
		m.fields, end = append(m.fields, f), block.Offset+block.Size()
	}
	addPlain(t.Dim)
	return m
}

func (f scaledField) of(z []float64) []float64 { return z[f.Offset : f.Offset+f.Size()] }

// trace is that of the covariance, if each independent parameter has this variance.
func (m *metric) trace(plainVariance float64) float64 {
	return m.fieldTrace + plainVariance*m.plainTrace
}

// smooth multiplies z by the covariance, in place.
func (m *metric) smooth(z []float64, plainVariance float64) {
	for _, f := range m.fields {
		x := make([]float64, f.Size())
		f.Apply(x, f.of(z))
		f.ApplyTransposed(f.of(z), x)
		floats.Scale(1/f.top, f.of(z))
	}
	for _, r := range m.plain {
		floats.Scale(plainVariance, z[r[0]:r[1]])
	}
}

// draw returns a direction with that covariance.
func (m *metric) draw(plainVariance float64, rng *rand.Rand) []float64 {
	z := kernel.Normal(1, m.dim, rng).Data
	for _, f := range m.fields {
		f.ApplyTransposed(f.of(z), floats.ScaleTo(make([]float64, f.Size()), 1/math.Sqrt(f.top), f.of(z)))
	}
	for _, r := range m.plain {
		floats.Scale(math.Sqrt(plainVariance), z[r[0]:r[1]])
	}
	return z
}

// about returns the two parts' products of the points' distances from one of them.
func (m *metric) about(points []history.Point, centre int) (fields, plain kernel.Matrix) {
	places := m.place(points)
	at := func(i, j int) product { return m.products[max(places[i], places[j])][min(places[i], places[j])] }
	fields, plain = kernel.New(len(points), len(points)), kernel.New(len(points), len(points))
	for i := range points {
		for j := range points {
			ij, ic, jc, cc := at(i, j), at(i, centre), at(j, centre), at(centre, centre)
			fields.Set(i, j, ij.fields+cc.fields-(ic.fields+jc.fields))
			plain.Set(i, j, ij.plain+cc.plain-(ic.plain+jc.plain))
		}
	}
	return fields, plain
}

// place works out the products of new points. The later of two is always the one that is smoothed, so a resumed run gets the same bits.
func (m *metric) place(points []history.Point) (places []int) {
	known := len(m.seen)
	for _, p := range points {
		key := [2]int{p.Round, p.Row}
		if _, isKnown := m.places[key]; !isKnown {
			m.places[key], m.seen, m.products = len(m.seen), append(m.seen, p.Z), append(m.products, nil)
		}
		places = append(places, m.places[key])
	}
	kernel.InChunks(len(m.seen)-known, 1, func(k, _ int) {
		smoothed, row := append([]float64(nil), m.seen[known+k]...), make([]product, known+k+1)
		m.smooth(smoothed, 1)
		for j := range row {
			for _, f := range m.fields {
				row[j].fields += floats.Dot(f.of(smoothed), f.of(m.seen[j]))
			}
			for _, r := range m.plain {
				row[j].plain += floats.Dot(smoothed[r[0]:r[1]], m.seen[j][r[0]:r[1]])
			}
		}
		m.products[known+k] = row
	})
	return places
}
