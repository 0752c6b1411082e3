package ode

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// rodas is Hairer and Wanner's RODAS, an L-stable Rosenbrock pair of orders 4 and
// 3. With J the Jacobian, each stage solves
//
//	(I/(γh) - J) uᵢ = f(t + αᵢh, y + Σ aᵢⱼuⱼ) + Σ cᵢⱼuⱼ/h + dᵢh·∂f/∂t.
//
// The step ends at the last stage's state plus its u, which is also the error.
type rodas struct {
	s *Solver
	// jacobian and timeSlope belong to the clock reading linearisedAt.
	linearisedAt        float64
	jacobian, timeSlope []float64
	system              luSystem
	u                   [len(rodasStages)][]float64
	slope               []float64
}

const rodasGamma = 0.25

var rodasStages = [...]struct {
	alpha, d float64
	a, c     []float64
}{
	{0, 0.25, nil, nil},
	{0.386, -0.1043, []float64{1.544}, []float64{-5.6688}},
	{
		0.21, 0.1035,
		[]float64{0.9466785280815826, 0.2557011698983284},
		[]float64{-2.430093356833875, -0.2063599157091915},
	},
	{
		0.63, -0.0362,
		[]float64{3.314825187068521, 2.896124015972201, 0.9986419139977817},
		[]float64{-0.1073529058151375, -9.594562251023355, -20.47028614809616},
	},
	{
		1, 0,
		[]float64{1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950},
		[]float64{7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160},
	},
	{
		1, 0,
		[]float64{1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950, 1},
		[]float64{8.083246795922522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054},
	},
}

// The weights of the stages in the interpolant's square and cube.
var (
	rodasSquare = [...]float64{10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662}
	rodasCube   = [...]float64{-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872}
)

func newRodas(s *Solver) *rodas {
	n := len(s.y)
	m := &rodas{s: s, jacobian: make([]float64, n*n), system: newLUSystem(n)}
	allocate(n, &m.timeSlope, &m.slope)
	for i := range m.u {
		allocate(n, &m.u[i])
	}
	return m
}

func (*rodas) errorOrder() float64 { return 4 }

func (m *rodas) try(h float64) float64 {
	s := m.s
	if m.linearisedAt != s.clock {
		m.linearise(h)
	}
	m.system.factor(1/(rodasGamma*h), m.jacobian)
	for k, stage := range rodasStages {
		slope := s.dydt
		if k > 0 {
			copy(s.next, s.y)
			m.addStages(s.next, 1, stage.a)
			slope = m.slope
			s.derive(slope, s.clock+stage.alpha*h, s.next)
		}
		u := m.u[k]
		for i := range u {
			u[i] = slope[i] + stage.d*h*m.timeSlope[i]
		}
		m.addStages(u, 1/h, stage.c)
		m.system.solve(u)
	}
	last := m.u[len(m.u)-1]
	for i, u := range last {
		s.next[i] += u
	}
	s.derive(s.nextDydt, s.clock+h, s.next)
	if firstNotFinite(s.nextDydt) >= 0 {
		return math.NaN()
	}
	return s.tolerance.excess(last, s.y, s.next)
}

// addStages adds scale·Σ weights[j]·u[j] to dst.
func (m *rodas) addStages(dst []float64, scale float64, weights []float64) {
	for j, weight := range weights {
		weight *= scale
		for i, u := range m.u[j][:len(dst)] {
			dst[i] += weight * u
		}
	}
}

// linearise takes forward differences, over √ε times each variable's scale.
func (m *rodas) linearise(h float64) {
	const rootEpsilon = 0x1p-26
	s, n := m.s, len(m.s.y)
	m.linearisedAt = s.clock
	for j, y := range s.y {
		s.y[j] += rootEpsilon * max(math.Abs(y), s.tolerance.absolute[j]/s.tolerance.relative)
		s.derive(m.slope, s.clock, s.y)
		for i, slope := range m.slope {
			m.jacobian[i*n+j] = (slope - s.dydt[i]) / (s.y[j] - y)
		}
		s.y[j] = y
	}
	clear(m.timeSlope)
	if !s.system.Forced {
		return
	}
	// The difference weighs the rounding of t against the change over a step.
	now := s.time(s.clock)
	later := s.clock + rootEpsilon*math.Sqrt(h*max(h, math.Abs(now)))
	if elapsed := s.time(later) - now; elapsed > 0 {
		s.derive(m.slope, later, s.y)
		for i, slope := range m.slope {
			m.timeSlope[i] = (slope - s.dydt[i]) / elapsed
		}
	}
}

func (m *rodas) interpolate(dst []float64, _, share float64) {
	for i, y := range m.s.y {
		bend := 0.0
		for j := range rodasSquare {
			bend += (rodasSquare[j] + share*rodasCube[j]) * m.u[j][i]
		}
		dst[i] = (1-share)*y + share*(m.s.next[i]+(1-share)*bend)
	}
}

// stiffness bounds the Jacobian's eigenvalues by its largest row sum.
func (m *rodas) stiffness(h float64) float64 {
	largest := 0.0
	for row := range slices.Chunk(m.jacobian, len(m.slope)) {
		largest = max(largest, floats.Norm(row, 1))
	}
	return h * largest
}
