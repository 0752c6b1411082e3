package field

import (
	"math"
	"slices"
	"sync"

	"gonum.org/v1/gonum/floats"
)

// Stored maps are in the coordinates that these constants define, so none may change.
const (
	// mostDense is the largest family with dense factors, which cost too much to blend beyond it.
	mostDense = 500
	// Factors are computed at lengths whose logarithms are so far apart. Those of an infinitely smooth field change faster.
	spacing, smoothSpacing = 0.2, 0.1
)

// These bound the numbers that a family keeps of the factors on its grid, and of those that it has returned.
const mostOnGrid, mostReturned = 1 << 25, 1 << 22

// Shape is a correlation's length along each axis, or its one length, and the angle of the first two axes.
// Lengths that are not in use are 0.
type Shape struct {
	Lengths [3]float64
	// Degrees count anticlockwise.
	Degrees float64
}

// Standardise returns the points along the shape's axes, in units of its lengths.
func (s Shape) Standardise(points [][]float64) [][]float64 {
	sin, cos := math.Sincos(s.Degrees * math.Pi / 180)
	moved := make([][]float64, len(points))
	for i, p := range points {
		q := slices.Clone(p)
		if len(p) > 1 {
			q[0], q[1] = cos*p[0]+sin*p[1], cos*p[1]-sin*p[0]
		}
		for axis := range q {
			if s.Lengths[1] == 0 {
				q[axis] /= s.Lengths[0]
			} else {
				q[axis] /= s.Lengths[axis]
			}
		}
		moved[i] = q
	}
	return moved
}

// Family has the factor of a field for each shape. A chain asks for another shape at every step, and a
// factorisation costs as much as hundreds of products. So factors are computed on a grid of the lengths'
// logarithms, and cubics give their entries in between. It is safe for concurrent use.
type Family struct {
	points      [][]float64
	correlation Matern
	// origin is a node of the grid.
	origin  Shape
	spacing float64
	// isTurning says that the angle varies. Factors change too fast with it for a grid, so each is then computed.
	isTurning bool
	// pattern is nil for dense factors. All sparse ones share it.
	pattern  sparse
	grid     *cache[[]float64]
	returned *cache[Factor]
}

// NewFamily returns the factors of the shapes around a typical one.
func NewFamily(points [][]float64, smoothness float64, typical Shape, isTurning bool) *Family {
	f := &Family{points: points, correlation: Matern{1, smoothness}, origin: typical, spacing: spacing, isTurning: isTurning}
	size, dense := len(points)*(len(points)+1)/2, mostDense
	if math.IsInf(smoothness, 1) { // Vecchia's approximation is at its worst here.
		f.spacing, dense = smoothSpacing, mostExact
	}
	if len(points) > dense {
		f.pattern, size = neighboursOf(typical.Standardise(points)), len(points)*(neighbours+1)
	}
	f.grid, f.returned = newCache[[]float64](max(mostOnGrid/size, 64)), newCache[Factor](min(max(mostReturned/size, 4), 64))
	return f
}

// At returns the factor of a shape, whose lengths must be positive and finite.
func (f *Family) At(s Shape) Factor {
	return f.returned.get(s, func() Factor {
		if f.isTurning {
			return f.compute(s)
		}
		return f.unpack(f.interpolate(s))
	})
}

func (f *Family) compute(s Shape) Factor {
	if f.pattern == nil {
		return f.correlation.cholesky(s.Standardise(f.points))
	}
	return f.correlation.condition(slices.Clone(f.pattern), s.Standardise(f.points))
}

// interpolate is Lagrange's formula on the four nearest nodes along each axis.
func (f *Family) interpolate(s Shape) (entries []float64) {
	var add func(axis int, node Shape, weight float64)
	add = func(axis int, node Shape, weight float64) {
		if axis == len(s.Lengths) || s.Lengths[axis] == 0 {
			own := f.grid.get(node, func() []float64 { return pack(f.compute(node)) })
			if entries == nil {
				entries = make([]float64, len(own))
			}
			floats.AddScaled(entries, weight, own)
			return
		}
		place := (math.Log(s.Lengths[axis]) - math.Log(f.origin.Lengths[axis])) / f.spacing
		below := math.Floor(place)
		u := place - below
		for k, w := range [4]float64{-u * (u - 1) * (u - 2) / 6, (u + 1) * (u - 1) * (u - 2) / 2, -(u + 1) * u * (u - 2) / 2, (u + 1) * u * (u - 1) / 6} {
			if w != 0 {
				node.Lengths[axis] = f.origin.Lengths[axis] * math.Exp((below+float64(k-1))*f.spacing)
				add(axis+1, node, weight*w)
			}
		}
	}
	add(0, f.origin, 1)
	return entries
}

// pack lists a factor's rows. Each ends in the logarithm of its sd, which keeps a blend of them positive.
func pack(l Factor) (entries []float64) {
	switch l := l.(type) {
	case Dense:
		for i, row := range l {
			entries = append(append(entries, row[:i]...), math.Log(row[i]))
		}
	case sparse:
		for _, c := range l {
			entries = append(append(entries, c.weights...), math.Log(c.sd))
		}
	}
	return slices.Clone(entries)
}

func (f *Family) unpack(entries []float64) Factor {
	if f.pattern == nil {
		l := make(Dense, len(f.points))
		for i := range l {
			l[i], entries = entries[:i+1], entries[i+1:]
			l[i][i] = math.Exp(l[i][i])
		}
		return l
	}
	l := slices.Clone(f.pattern)
	for k, c := range l {
		n := len(c.given)
		l[k].weights, l[k].sd, entries = entries[:n], math.Exp(entries[n]), entries[n+1:]
	}
	return l
}

// A cache keeps the values of the shapes that were asked for last, and computes each once.
type cache[T any] struct {
	mutex       sync.Mutex
	entries     map[Shape]*cached[T]
	most, clock int
}

type cached[T any] struct {
	value   func() T
	lastUse int
}

func newCache[T any](most int) *cache[T] {
	return &cache[T]{entries: map[Shape]*cached[T]{}, most: most}
}

func (c *cache[T]) get(key Shape, compute func() T) T {
	c.mutex.Lock()
	entry := c.entries[key]
	if entry == nil {
		if len(c.entries) == c.most {
			c.dropOldest()
		}
		entry = &cached[T]{value: sync.OnceValue(compute)}
		c.entries[key] = entry
	}
	c.clock++
	entry.lastUse = c.clock
	c.mutex.Unlock()
	return entry.value()
}

func (c *cache[T]) dropOldest() {
	oldest, lastUse := Shape{}, math.MaxInt
	for key, entry := range c.entries {
		if entry.lastUse < lastUse {
			oldest, lastUse = key, entry.lastUse
		}
	}
	delete(c.entries, oldest)
}
