package reuse

import (
	"math"
	"slices"

	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/order"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
)

// A translation relates the parameters of an earlier run to today's, where their names differ. The model
// depends only on those that are shared, so a run holds for any values of the added ones.
type translation struct {
	now, before target.Target
	// shared[i] is today's place of the parameter that lay at sharedBefore[i].
	shared, sharedBefore []int
	// added has places of today, and dropped earlier ones.
	added, dropped []int
	// keepsNormals says that the shared parameters have the same normal coordinates in both priors.
	keepsNormals bool
}

// translate takes parameters that have come and gone for renamed ones, if they are as many and have the same priors.
func translate(now, before target.Target, points []history.Point) translation {
	t := translation{now: now, before: before}
	places := map[string]int{}
	for k, name := range before.Prior.Names() {
		places[name] = k
	}
	isKept := make([]bool, before.Dim)
	for k, name := range now.Prior.Names() {
		if place, isShared := places[name]; isShared {
			t.shared, t.sharedBefore, isKept[place] = append(t.shared, k), append(t.sharedBefore, place), true
		} else {
			t.added = append(t.added, k)
		}
	}
	t.dropped = list.Filter(order.Natural(before.Dim), func(k int) bool { return !isKept[k] })
	if len(t.added) == len(t.dropped) && len(t.added) > 0 {
		renamed := translation{now: now, before: before, shared: slices.Concat(t.shared, t.added), sharedBefore: slices.Concat(t.sharedBefore, t.dropped)}
		if renamed.keepsNormals = renamed.reproduces(points); renamed.keepsNormals {
			return renamed
		}
	}
	t.keepsNormals = t.reproduces(points)
	return t
}

// reproduces says that today's prior makes the shared parameters of their earlier normal coordinates, whatever the added ones are.
func (t translation) reproduces(points []history.Point) bool {
	const mostNumbers = 1 << 20
	z, x := make([]float64, t.now.Dim), make([]float64, t.now.Dim)
	for n, p := range list.Thin(points, max(16, mostNumbers/(len(z)*len(z)))) {
		for i, k := range t.added {
			z[k] = 2 * math.Sin(float64(1+n+i))
		}
		place(z, t.shared, list.Pick(p.Z, t.sharedBefore))
		t.now.Prior.FromNormal(x, z)
		for i, k := range t.shared {
			if then := p.X[t.sharedBefore[i]]; math.Abs(x[k]-then) > 1e-9*math.Abs(then) {
				return false
			}
		}
	}
	return true
}

// isIdentity says that only names have changed.
func (t translation) isIdentity() bool {
	return t.keepsNormals && len(t.added)+len(t.dropped) == 0 && slices.Equal(t.shared, t.sharedBefore)
}

func place(dst []float64, places []int, values []float64) {
	for i, k := range places {
		dst[k] = values[i]
	}
}

// carry returns an earlier point in today's coordinates, given the added parameters' normal ones, and whether the prior allows it.
func (t translation) carry(p history.Point, added []float64) (history.Point, bool) {
	z, x, isPossible := make([]float64, t.now.Dim), make([]float64, t.now.Dim), true
	place(z, t.added, added)
	place(x, t.shared, list.Pick(p.X, t.sharedBefore))
	if t.keepsNormals {
		place(z, t.shared, list.Pick(p.Z, t.sharedBefore))
	} else {
		z, isPossible = invertGiven(t.now, x, z, t.added)
	}
	if len(t.added) > 0 {
		drawn := t.now.Parameters([][]float64{z})[0]
		place(x, t.added, list.Pick(drawn, t.added))
	}
	p.X, p.Z = x, z
	return p, isPossible
}

// logStretch is what the change of the shared parameters' coordinates adds to a point's log-density.
func (t translation) logStretch(then, now history.Point) float64 {
	if t.keepsNormals {
		return 0
	}
	part, free := partOf(t.now, now.Z, t.added)
	partBefore, freeBefore := partOf(t.before, then.Z, t.dropped)
	return part.LogJacobian(list.Pick(now.Z, free)) - partBefore.LogJacobian(list.Pick(then.Z, freeBefore))
}

// back returns the earlier normal coordinates of a point of today, with the dropped parameters at their medians.
func (t translation) back(x []float64) (z []float64, isPossible bool) {
	then := make([]float64, t.before.Dim)
	place(then, t.sharedBefore, list.Pick(x, t.shared))
	return invertGiven(t.before, then, make([]float64, t.before.Dim), t.dropped)
}

// invertGiven solves for the normal coordinates of x, but for those at the held places, which stay as they are in z.
func invertGiven(t target.Target, x, z []float64, held []int) ([]float64, bool) {
	part, free := partOf(t, z, held)
	solved, isPossible := part.Invert(list.Pick(x, free))
	z = slices.Clone(z)
	place(z, free, solved)
	return z, isPossible
}

// partOf returns the prior of the free parameters, given the normal coordinates of the held ones.
func partOf(t target.Target, z []float64, held []int) (part target.Target, free []int) {
	isHeld := make([]bool, t.Dim)
	for _, k := range held {
		isHeld[k] = true
	}
	free = list.Filter(order.Natural(t.Dim), func(k int) bool { return !isHeld[k] })
	return target.Target{Prior: &partialPrior{Prior: t.Prior, free: free, z: slices.Clone(z), x: make([]float64, t.Dim)}, Dim: len(free)}, free
}

type partialPrior struct {
	target.Prior
	free []int
	x, z []float64
}

func (p *partialPrior) Names() []string { return list.Pick(p.Prior.Names(), p.free) }

func (p *partialPrior) FromNormal(x, z []float64) {
	place(p.z, p.free, z)
	p.Prior.FromNormal(p.x, p.z)
	for i, k := range p.free {
		x[i] = p.x[k]
	}
}
