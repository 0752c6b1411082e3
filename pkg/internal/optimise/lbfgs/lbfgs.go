// Package lbfgs minimises a smooth function by limited-memory BFGS (Nocedal and
// Wright, Numerical Optimization, algorithm 7.4). The caller takes the steps,
// and so decides when to stop.
package lbfgs

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

const (
	sufficientDecrease = 1e-4
	maxBacktracks      = 40
	// Near an optimum, values differ by rounding alone while gradients still lead on.
	roundingSlack = 1e-14
)

// Func returns the value at x and writes the gradient. It may return NaN or
// +Inf outside its domain.
type Func func(x, gradient []float64) float64

// Minimizer is a minimisation in progress.
type Minimizer struct {
	// X is the best point so far, with its Value and Gradient. Step reuses the slices.
	X, Gradient []float64
	Value       float64

	f                           Func
	memory                      int
	history                     []pair
	direction, trial, trialGrad []float64
}

// pair is one step s with the change y in the gradient over it.
type pair struct {
	s, y             []float64
	curvature, share float64
}

// New starts at a copy of x, and will remember the given number of steps.
func New(f Func, x []float64, memory int) *Minimizer {
	vector := func() []float64 { return make([]float64, len(x)) }
	m := &Minimizer{
		X: slices.Clone(x), Gradient: vector(), f: f, memory: memory,
		direction: vector(), trial: vector(), trialGrad: vector(),
	}
	m.Value = f(m.X, m.Gradient)
	return m
}

// Step moves to a better point, and reports whether it found one.
func (m *Minimizer) Step() bool {
	if m.search() {
		return true
	}
	if len(m.history) == 0 {
		return false
	}
	m.history = m.history[:0]
	return m.search()
}

// search backtracks along the quasi-Newton direction, by parabolic interpolation.
func (m *Minimizer) search() bool {
	m.findDirection()
	slope := floats.Dot(m.direction, m.Gradient)
	if !(slope < 0) {
		return false
	}
	step := 1.0
	for range maxBacktracks {
		floats.AddScaledTo(m.trial, m.X, step, m.direction)
		value := m.f(m.trial, m.trialGrad)
		if value <= m.Value+sufficientDecrease*step*slope+roundingSlack*math.Abs(m.Value) {
			m.accept(value)
			return true
		}
		shrink := -0.5 * step * slope / (value - m.Value - step*slope)
		if !(shrink > 0.1) {
			shrink = 0.1
		}
		step *= min(shrink, 0.5)
	}
	return false
}

func (m *Minimizer) findDirection() {
	d := floats.ScaleTo(m.direction, -1, m.Gradient)
	if len(m.history) == 0 {
		floats.Scale(0.25/max(1, floats.Norm(d, 2)), d)
		return
	}
	for i := len(m.history) - 1; i >= 0; i-- {
		p := &m.history[i]
		p.share = floats.Dot(p.s, d) / p.curvature
		floats.AddScaled(d, -p.share, p.y)
	}
	last := m.history[len(m.history)-1]
	floats.Scale(last.curvature/floats.Dot(last.y, last.y), d)
	for _, p := range m.history {
		floats.AddScaled(d, p.share-floats.Dot(p.y, d)/p.curvature, p.s)
	}
}

func (m *Minimizer) accept(value float64) {
	var p pair
	if len(m.history) == m.memory {
		p = m.history[0]
		m.history = slices.Delete(m.history, 0, 1)
	} else {
		p = pair{s: make([]float64, len(m.X)), y: make([]float64, len(m.X))}
	}
	p.curvature = floats.Dot(floats.SubTo(p.s, m.trial, m.X), floats.SubTo(p.y, m.trialGrad, m.Gradient))
	if p.curvature > 0 {
		m.history = append(m.history, p)
	} else {
		// Old pairs would repeat the same short step across a concave stretch.
		m.history = m.history[:0]
	}
	m.X, m.trial = m.trial, m.X
	m.Gradient, m.trialGrad = m.trialGrad, m.Gradient
	m.Value = value
}
