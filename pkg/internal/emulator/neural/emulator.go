package neural

import (
	"math/rand/v2"
	"slices"

	"github.com/knothe-maps/knothe/pkg/internal/emulator/network"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/single"
)

// Emulator depends on a subspace: the coordinates that its networks see, and the
// combinations of the others that its regression uses. On the rest its posterior is the prior.
type Emulator struct {
	space *Space
	posterior
	// subspace has an orthonormal row for each coordinate of a place.
	subspace kernel.Matrix
}

func (s *Space) newEmulator(slopes single.Matrix, offset []float32, networks []network.Network, l likelihood) *Emulator {
	all, seen := double(slopes), networks[0].Inputs()
	for _, n := range l.Noise {
		seen = max(seen, n.Coordinate+1)
	}
	axis := func(j int) []float64 {
		row := make([]float64, all.Rows)
		row[j] = 1
		return row
	}
	rows := list.Map(order.Natural(seen), axis)
	e := &Emulator{space: s, posterior: posterior{Offset: offset, Networks: networks, Likelihood: l}}
	// Fields may differ in their sd, so no row mixes them.
	for _, h := range append([]hierarchy{{Places: order.Natural(len(s.basis.Plain))}}, s.hierarchies...) {
		unseen := list.Filter(h.Places, func(j int) bool { return j >= seen })
		own := list.Filter(h.Places, func(j int) bool { return j < seen })
		added := list.Map(unseen, axis)
		if len(unseen) > all.Cols {
			added = spanWithin(all, unseen)
		}
		for _, row := range added {
			own, rows = append(own, len(rows)), append(rows, row)
		}
		if len(h.Hypers) > 0 {
			e.Hierarchies = append(e.Hierarchies, h.within(own, list.Pick(rows, own)))
		}
	}
	e.subspace = kernel.FromRows(rows)
	e.Slopes = single.FromRows(kernel.Mul(e.subspace, all).AllRows())
	return e
}

// spanWithin returns orthonormal rows that span the columns, cut down to some coordinates.
func spanWithin(m kernel.Matrix, coordinates []int) [][]float64 {
	span := kernel.New(m.Cols, m.Rows)
	for _, j := range coordinates {
		for k, v := range m.Row(j) {
			span.Set(k, j, v)
		}
	}
	return list.Filter(kernel.Orthonormal(span).AllRows(), func(row []float64) bool { return slices.Max(row) > slices.Min(row) })
}

// within is the hierarchy of the places that are these orthonormal combinations of its own.
func (h hierarchy) within(places []int, rows [][]float64) hierarchy {
	return hierarchy{Places: places, Hypers: list.Map(h.Hypers, func(old hyper) hyper {
		return hyper{curves: old.curves, Shift: list.Map(rows, func(row []float64) float32 {
			return float32(single.Dot(old.Shift, list.Pick(single.FromRows([][]float64{row}).Data, h.Places)))
		})}
	})}
}

// standard returns places in coordinates in which the prior is the standard normal.
func (e *Emulator) standard(places single.Matrix) kernel.Matrix {
	places = places.Clone()
	for _, place := range rowsOf(places) {
		for _, h := range e.Hierarchies {
			h.uncentre(place)
		}
	}
	return double(places)
}

// complete returns points in normal coordinates that have the given places, and are prior draws otherwise.
func (e *Emulator) complete(places single.Matrix, rng *rand.Rand) [][]float64 {
	points := kernel.Normal(places.Rows, e.space.Dim, rng)
	changes := e.standard(places)
	kernel.MulAdd(changes, -1, e.space.basis.Project(points.AllRows()), e.subspace.T())
	e.space.basis.Move(points, kernel.Mul(changes, e.subspace))
	return points.AllRows()
}
