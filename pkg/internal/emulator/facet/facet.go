// Package facet describes a function as the highest of a few planes. The margin
// of an event that can happen in several ways has that shape, and each plane
// then points to one way, long before draws on its bridge would find it.
package facet

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
)

const mostPlanes = 8

// Plane is Slope·z + Offset.
type Plane struct {
	Slope  []float64
	Offset float64
}

func (p Plane) at(z []float64) float64 { return floats.Dot(p.Slope, z) + p.Offset }

// Distance is how far from the origin the plane reaches a level, and negative
// if it is above that level there.
func (p Plane) Distance(level float64) float64 { return (level - p.Offset) / floats.Norm(p.Slope, 2) }

// Nearest returns the point nearest the origin at which the plane is at or above a level.
func (p Plane) Nearest(level float64) []float64 {
	return floats.ScaleTo(make([]float64, len(p.Slope)), max(0, p.Distance(level))/floats.Norm(p.Slope, 2), p.Slope)
}

// Fit adds planes where the values most exceed those so far, while that lowers
// the squared error clearly. It returns none if the points are too few.
func Fit(points [][]float64, values []float64) []Plane {
	s := sample{points: points, values: values}
	if len(points) == 0 || len(points) < 4*s.leastPoints() {
		return nil
	}
	whole, ok := s.regress(order.Rising(values))
	if !ok {
		return nil
	}
	planes, errors := []Plane{whole}, make([]float64, len(points))
	for loss := s.loss(planes, errors); len(planes) < mostPlanes && loss > 1e-9*floats.Dot(values, values); loss = s.loss(planes, errors) {
		grown := s.grow(planes, order.Rising(errors), 0.9*loss)
		if grown == nil {
			break
		}
		planes = grown
	}
	return planes
}

// grow returns the planes and one more, if that brings the loss below a limit. The
// new one starts on underrated points that lie the same way from the origin.
func (s sample) grow(planes []Plane, byError []int, limit float64) []Plane {
	const tries = 4
	underrated := byError[len(byError)*3/4:]
	for _, seed := range slices.Backward(underrated[len(underrated)-tries:]) {
		alignment := make([]float64, len(underrated))
		for k, i := range underrated {
			alignment[k] = floats.Dot(s.points[i], s.points[seed])
		}
		aligned := order.Rising(alignment)[len(underrated)-s.leastPoints():]
		for k, at := range aligned {
			aligned[k] = underrated[at]
		}
		if added, ok := s.regress(aligned); ok {
			if tried := s.alternate(append(slices.Clip(planes), added)); len(tried) > len(planes) && s.loss(tried, nil) < limit {
				return tried
			}
		}
	}
	return nil
}

type sample struct {
	points [][]float64
	values []float64
}

func (s sample) leastPoints() int { return 2*len(s.points[0]) + 6 }

func highest(planes []Plane, z []float64) int {
	best := 0
	for k, p := range planes {
		if p.at(z) > planes[best].at(z) {
			best = k
		}
	}
	return best
}

// loss returns the sum of squared errors, and fills errors if it is not nil.
func (s sample) loss(planes []Plane, errors []float64) (sum float64) {
	for i, z := range s.points {
		e := s.values[i] - planes[highest(planes, z)].at(z)
		if sum += e * e; errors != nil {
			errors[i] = e
		}
	}
	return sum
}

// alternate refits each plane to the points at which it is highest.
func (s sample) alternate(planes []Plane) []Plane {
	for step := 0; step < 8 && len(planes) > 0; step++ {
		members := make([][]int, len(planes))
		for i, z := range s.points {
			k := highest(planes, z)
			members[k] = append(members[k], i)
		}
		planes = nil
		for _, indices := range members {
			if p, ok := s.regress(indices); ok {
				planes = append(planes, p)
			}
		}
	}
	return planes
}

func (s sample) regress(indices []int) (Plane, bool) {
	if len(indices) < s.leastPoints() {
		return Plane{}, false
	}
	dim := len(s.points[0])
	normal, moments, row := mat.NewSymDense(dim+1, nil), mat.NewVecDense(dim+1, nil), mat.NewVecDense(dim+1, nil)
	row.SetVec(dim, 1)
	for _, i := range indices {
		copy(row.RawVector().Data, s.points[i])
		normal.SymRankOne(normal, 1, row)
		moments.AddScaledVec(moments, s.values[i], row)
	}
	var factor mat.Cholesky
	if !factor.Factorize(normal) || factor.SolveVecTo(row, moments) != nil {
		return Plane{}, false
	}
	p := Plane{Slope: row.RawVector().Data[:dim], Offset: row.AtVec(dim)}
	return p, floats.Norm(p.Slope, 2) > 1e-12*math.Abs(p.Offset)
}
