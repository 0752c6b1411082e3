package marquardt

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
)

// quadratic is a concave likeness of a surface about a point.
type quadratic struct {
	gradient []float64
	// axes are its principal directions, one a row, and curvatures those along them.
	axes       kernel.Matrix
	curvatures []float64
}

// roughQuadratic has only what the first call of expand needs.
func roughQuadratic(dim int) quadratic {
	return quadratic{axes: kernel.Identity(dim), curvatures: slices.Repeat([]float64{1e6}, dim)}
}

// expand takes finite differences along the axes of an earlier quadratic. Curvatures span ten
// decades and more, and in any other basis the errors of the largest would swamp the least.
func (s *surface) expand(v []float64, earlier quadratic) (quadratic, bool) {
	dim, height := len(v), s.at(v)
	change := 1e-6 * (10 + math.Abs(height))
	steps, probe := make([]float64, dim), make([]float64, dim)
	ahead, behind := make([]float64, dim), make([]float64, dim)
	gradient, hessian := make([]float64, dim), kernel.New(dim, dim)
	for a := range steps {
		steps[a] = min(margin/3, math.Sqrt(change/earlier.curvatures[a]))
		behind[a] = s.at(floats.AddScaledTo(probe, v, -steps[a], earlier.axes.Row(a)))
		ahead[a] = s.at(floats.AddScaledTo(probe, v, steps[a], earlier.axes.Row(a)))
		floats.AddScaled(gradient, (ahead[a]-behind[a])/(2*steps[a]), earlier.axes.Row(a))
		hessian.Set(a, a, (2*height-ahead[a]-behind[a])/(steps[a]*steps[a]))
		for b := range a {
			floats.AddScaled(floats.AddScaledTo(probe, v, steps[a], earlier.axes.Row(a)), steps[b], earlier.axes.Row(b))
			mixed := (ahead[a] + ahead[b] - height - s.at(probe)) / (steps[a] * steps[b])
			if s.isCentral {
				floats.AddScaled(floats.AddScaledTo(probe, v, -steps[a], earlier.axes.Row(a)), -steps[b], earlier.axes.Row(b))
				mixed = (mixed + (behind[a]+behind[b]-height-s.at(probe))/(steps[a]*steps[b])) / 2
			}
			hessian.Set(a, b, mixed)
			hessian.Set(b, a, mixed)
		}
	}
	curvatures, turned, ok := kernel.Eigen(hessian)
	if !ok {
		return earlier, false
	}
	for a, c := range curvatures {
		curvatures[a] = math.Abs(c) + 1e-3
	}
	return quadratic{gradient: gradient, axes: kernel.Mul(turned, earlier.axes), curvatures: curvatures}, true
}

// hessian returns the curvatures as a matrix.
func (q quadratic) hessian() kernel.Matrix {
	scaled := q.axes.Clone()
	for a, c := range q.curvatures {
		floats.Scale(math.Sqrt(c), scaled.Row(a))
	}
	return kernel.Gram(scaled.T())
}

// top returns the highest point of a quadratic about v, within a radius of a centre and within the bounds.
func (o Objective) top(q quadratic, v, centre []float64, radius float64) []float64 {
	const bisections = 10
	hessian := q.hessian()
	isWithin := func(point []float64) bool { return point != nil && floats.Distance(point, centre, 2) <= radius }
	low := 1e-14 * floats.Max(q.curvatures)
	if best := o.damped(q.gradient, hessian, v, centre, low); isWithin(best) {
		return best
	}
	best, high := v, floats.Max(q.curvatures)+2*floats.Norm(q.gradient, 2)/radius
	for range bisections {
		damping := math.Sqrt(low) * math.Sqrt(high)
		if point := o.damped(q.gradient, hessian, v, centre, damping); isWithin(point) {
			best, high = point, damping
		} else {
			low = damping
		}
	}
	return best
}

// damped is Marquardt's step toward the top. Coordinates that would pass a bound are held there, one by one.
func (o Objective) damped(gradient []float64, hessian kernel.Matrix, v, centre []float64, damping float64) []float64 {
	point, isHeld := slices.Clone(v), make([]bool, len(v))
	for {
		system, pull := hessian.Clone(), make([]float64, len(v))
		for k := range v {
			system.Set(k, k, system.At(k, k)+damping)
			pull[k] = gradient[k] - damping*(v[k]-centre[k])
			for j := range v {
				if isHeld[j] {
					pull[k] -= hessian.At(k, j) * (point[j] - v[j])
				}
				if j != k && (isHeld[j] || isHeld[k]) {
					system.Set(k, j, 0)
				}
			}
		}
		step := solve(system, pull)
		if step == nil {
			return nil
		}
		worst, excess := -1, 0.0
		for k := range v {
			if !isHeld[k] {
				if point[k] = v[k] + step[k]; math.Abs(point[k])-o.bound(k) > excess {
					worst, excess = k, math.Abs(point[k])-o.bound(k)
				}
			}
		}
		if worst < 0 {
			return point
		}
		point[worst], isHeld[worst] = math.Copysign(o.bound(worst), point[worst]), true
	}
}

// solve overwrites a positive definite system, and returns nil if it is not one.
func solve(system kernel.Matrix, right []float64) []float64 {
	if !kernel.InvertCholesky(system) {
		return nil
	}
	solution := make([]float64, len(right))
	for k := range right {
		floats.AddScaled(solution, floats.Dot(system.Row(k), right), system.Row(k))
	}
	return solution
}

// ascent is Newton's method on a surface.
type ascent struct {
	*surface
	quadratic
	v []float64
	// isExpanded says that the quadratic is that about v.
	isExpanded bool
}

// within goes on toward the surface's highest point within a radius of its place.
func (a *ascent) within(radius float64, iterations int) []float64 {
	for range iterations {
		if !a.isExpanded {
			if a.quadratic, a.isExpanded = a.expand(a.v, a.quadratic); !a.isExpanded {
				break
			}
		}
		step := floats.SubTo(make([]float64, len(a.v)), a.top(a.quadratic, a.v, a.place, radius), a.v)
		length := a.searchLine(step, radius)
		if length == 0 {
			break
		}
		a.v, a.isExpanded = a.clamped(floats.AddScaledTo(step, a.v, length, step)), false
	}
	return a.v
}

// searchLine returns the best multiple of a step among the powers of two, or 0.
func (a *ascent) searchLine(step []float64, radius float64) (best float64) {
	height := a.at(a.v)
	gains := func(length float64) bool {
		point := a.clamped(floats.AddScaledTo(make([]float64, len(step)), a.v, length, step))
		if h := a.at(point); h > height && floats.Distance(point, a.place, 2) <= 1.1*radius {
			best, height = length, h
		}
		return best == length
	}
	for length := 1.0; length < 100 && gains(length); {
		length *= 2
	}
	for length := 0.5; best == 0 && length > 0.01; length /= 2 {
		gains(length)
	}
	return best
}
