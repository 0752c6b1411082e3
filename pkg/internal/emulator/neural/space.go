package neural

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/emulator/principal"
	"github.com/knothe-maps/knothe/pkg/internal/field"
	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/single"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
)

// Space is the coordinates in which an emulator works: those along the prior's
// principal directions. A field with an unknown mean or sd is centred, so that its
// coordinates alone decide it. A space remembers the points of one history.
type Space struct {
	target.Target
	basis       *principal.Basis
	hierarchies []hierarchy
	known       [][]float32
	filters     map[[2]int]kernel.Matrix
}

// hierarchy says that the coordinates in Places are normal with the mean Σ f(h)·Shift
// and the sd exp Σ g(h), over the hyperparameters h.
type hierarchy struct {
	Places []int   `json:"places"`
	Hypers []hyper `json:"hypers"`
}

type hyper struct {
	curves
	Shift []float32 `json:"shift"`
}

// NewSpace takes seconds for a large field.
func NewSpace(ctx context.Context, t target.Target) (*Space, error) {
	basis, err := principal.Of(ctx, t)
	if err != nil {
		return nil, err
	}
	s := &Space{Target: t, basis: basis, filters: map[[2]int]kernel.Matrix{}}
	for _, part := range basis.Parts {
		s.hierarchies = append(s.hierarchies, hierarchy{Places: part.Places, Hypers: s.hypersOf(part)})
	}
	return s, nil
}

// hypersOf probes the prior for the earlier parameters that move or scale a field.
func (s *Space) hypersOf(part principal.Part) (hypers []hyper) {
	const mostTried = 64
	end := part.Offset + part.Size()
	// probe returns all parameters with the field at its mean, and the field's scale.
	probe := func(index int, h float64) (x []float64, scale float64) {
		z := make([]float64, s.Dim)
		z[index] = h
		moved := slices.Clone(z)
		floats.AddConst(1, moved[part.Offset:end])
		both := s.Parameters([][]float64{z, moved})
		return both[0], floats.Distance(both[0][part.Offset:end], both[1][part.Offset:end], 2)
	}
	origin, unit := probe(0, 0)
	for k, index := range list.First(s.basis.Plain, mostTried) {
		shifted, scale := probe(index, 1)
		if index >= part.Offset || scale == unit && slices.Equal(shifted[part.Offset:end], origin[part.Offset:end]) {
			continue
		}
		change := floats.SubTo(make([]float64, part.Size()), shifted[part.Offset:end], origin[part.Offset:end])
		x, z := slices.Clone(origin), make([]float64, s.Dim)
		floats.Add(x[part.Offset:end], change)
		s.Prior.(field.Prior).ToNormal(z, x)
		hypers = append(hypers, hyper{
			Shift: list.Pick(single.FromRows(s.basis.Project([][]float64{z}).AllRows()).Data, part.Places),
			curves: newCurves(k, 0, func(h float64) [2]float64 {
				x, scale := probe(index, h)
				return [2]float64{floats.Dot(x[part.Offset:end], change) / (floats.Dot(change, change) + 1e-300), math.Log(scale)}
			}),
		})
	}
	return hypers
}

// moments sets the mean of each of the Places, and returns their log sd.
func (h hierarchy) moments(place, mean []float32) (logSD float32) {
	clear(mean)
	for _, hyper := range h.Hypers {
		f, _ := hyper.at(0, place)
		g, _ := hyper.at(1, place)
		single.Add(mean, f, hyper.Shift)
		logSD += g
	}
	return logSD
}

// centre turns standard normal coordinates into centred ones, and uncentre undoes that.
func (h hierarchy) centre(place []float32) {
	mean := make([]float32, len(h.Places))
	sd := exp(h.moments(place, mean))
	for i, j := range h.Places {
		place[j] = mean[i] + sd*place[j]
	}
}

func (h hierarchy) uncentre(place []float32) {
	mean := make([]float32, len(h.Places))
	sd := exp(h.moments(place, mean))
	for i, j := range h.Places {
		place[j] = (place[j] - mean[i]) / sd
	}
}

// uncentreGradients turns rows of gradients by the centred coordinates, near a place, into those by the standard ones.
func (h hierarchy) uncentreGradients(place []float32, gradients kernel.Matrix) {
	mean := make([]float32, len(h.Places))
	sd := float64(exp(h.moments(place, mean)))
	for _, row := range gradients.AllRows() {
		for _, hyper := range h.Hypers {
			_, fSlope := hyper.at(0, place)
			_, gSlope := hyper.at(1, place)
			for i, j := range h.Places {
				row[hyper.Coordinate] += row[j] * float64(fSlope*hyper.Shift[i]+gSlope*(place[j]-mean[i]))
			}
		}
		for _, j := range h.Places {
			row[j] *= sd
		}
	}
}

// correct returns the log of the hierarchy's density over the standard normal's, and adds its gradient.
func (h hierarchy) correct(place, gradient, scratch []float32) (logRatio float64) {
	standard := scratch[:len(h.Places)]
	logSD := h.moments(place, standard)
	precision := exp(-logSD)
	for i, j := range h.Places {
		standard[i] = (place[j] - standard[i]) * precision
		gradient[j] += place[j] - standard[i]*precision
		logRatio += float64(place[j]*place[j]) / 2
	}
	squares, n := single.Dot(standard, standard), float64(len(standard))
	for _, hyper := range h.Hypers {
		_, fSlope := hyper.at(0, place)
		_, gSlope := hyper.at(1, place)
		gradient[hyper.Coordinate] += fSlope*precision*float32(single.Dot(standard, hyper.Shift)) + gSlope*float32(squares-n)
	}
	return logRatio - squares/2 - n*float64(logSD)
}

func exp(x float32) float32 { return float32(math.Exp(float64(x))) }

// coordinates returns those of some points of the history, which it does not copy.
func (s *Space) coordinates(h *history.History, points []history.Point) [][]float32 {
	projected := single.FromRows(s.basis.Project(history.Normals(h.Points[len(s.known):])).AllRows())
	for i := range projected.Rows {
		for _, hierarchy := range s.hierarchies {
			hierarchy.centre(projected.Row(i))
		}
		s.known = append(s.known, projected.Row(i))
	}
	return list.Pick(s.known, history.Indices(points))
}
