package ode

import "math"

// dormandPrince is the explicit Runge–Kutta pair of orders 5 and 4 by Dormand and
// Prince (1980), with Shampine's interpolant of order 4. Its first and last slopes
// are the solver's dydt and nextDydt.
type dormandPrince struct {
	s                  *Solver
	k2, k3, k4, k5, k6 []float64
	stage, errors      []float64
}

func newDormandPrince(s *Solver) *dormandPrince {
	m := &dormandPrince{s: s}
	allocate(len(s.y), &m.k2, &m.k3, &m.k4, &m.k5, &m.k6, &m.stage, &m.errors)
	return m
}

func (*dormandPrince) errorOrder() float64 { return 5 }

func (m *dormandPrince) try(h float64) float64 {
	s, n := m.s, len(m.s.y)
	y, stage, next, errors := s.y, m.stage[:n], s.next[:n], m.errors[:n]
	k1, k2, k3, k4, k5, k6, k7 := s.dydt[:n], m.k2[:n], m.k3[:n], m.k4[:n], m.k5[:n], m.k6[:n], s.nextDydt[:n]
	for i := range y {
		stage[i] = y[i] + h/5*k1[i]
	}
	s.derive(k2, s.clock+h/5, stage)
	for i := range y {
		stage[i] = y[i] + h*(3.0/40*k1[i]+9.0/40*k2[i])
	}
	s.derive(k3, s.clock+0.3*h, stage)
	for i := range y {
		stage[i] = y[i] + h*(44.0/45*k1[i]-56.0/15*k2[i]+32.0/9*k3[i])
	}
	s.derive(k4, s.clock+0.8*h, stage)
	for i := range y {
		stage[i] = y[i] + h*(19372.0/6561*k1[i]-25360.0/2187*k2[i]+64448.0/6561*k3[i]-212.0/729*k4[i])
	}
	s.derive(k5, s.clock+8.0/9*h, stage)
	for i := range y {
		stage[i] = y[i] + h*(9017.0/3168*k1[i]-355.0/33*k2[i]+46732.0/5247*k3[i]+49.0/176*k4[i]-5103.0/18656*k5[i])
	}
	s.derive(k6, s.clock+h, stage)
	for i := range y {
		next[i] = y[i] + h*(35.0/384*k1[i]+500.0/1113*k3[i]+125.0/192*k4[i]-2187.0/6784*k5[i]+11.0/84*k6[i])
	}
	s.derive(k7, s.clock+h, next)
	for i := range y {
		errors[i] = h * (71.0/57600*k1[i] - 71.0/16695*k3[i] + 71.0/1920*k4[i] - 17253.0/339200*k5[i] + 22.0/525*k6[i] - 1.0/40*k7[i])
	}
	return s.tolerance.excess(errors, y, next)
}

// fourthOrder is what raises the cubic through the ends of a step to Shampine's interpolant.
func (m *dormandPrince) fourthOrder(i int, h float64) float64 {
	const (
		d1 = -12715105075.0 / 11282082432
		d3 = 87487479700.0 / 32700410799
		d4 = -10690763975.0 / 1880347072
		d5 = 701980252875.0 / 199316789632
		d6 = -1453857185.0 / 822651844
		d7 = 69997945.0 / 29380423
	)
	return h * (d1*m.s.dydt[i] + d3*m.k3[i] + d4*m.k4[i] + d5*m.k5[i] + d6*m.k6[i] + d7*m.s.nextDydt[i])
}

func (m *dormandPrince) interpolate(dst []float64, h, share float64) {
	s, rest := m.s, 1-share
	for i, y := range s.y {
		rise := s.next[i] - y
		bend := h*s.dydt[i] - rise
		dst[i] = y + share*(rise+rest*(bend+share*(rise-h*s.nextDydt[i]-bend+rest*m.fourthOrder(i, h))))
	}
}

func (m *dormandPrince) polynomial(i int, h float64) quartic {
	s := m.s
	rise, fourth := s.next[i]-s.y[i], m.fourthOrder(i, h)
	bend := h*s.dydt[i] - rise
	return quartic{s.y[i], rise, [3]float64{bend, rise - h*s.nextDydt[i] - bend + fourth, -fourth}}
}

// stiffness compares the last two stages, which lie at the same time. It weighs
// the states by their tolerances, so that their units play no part.
func (m *dormandPrince) stiffness(h float64) float64 {
	s := m.s
	var slopes, states float64
	for i, y := range s.next {
		weight := 1 / (s.tolerance.absolute[i] + s.tolerance.relative*math.Abs(y))
		slopes += weight * math.Abs(s.nextDydt[i]-m.k6[i])
		states += weight * math.Abs(y-m.stage[i])
	}
	if states == 0 {
		return 0
	}
	return h * slopes / states
}
