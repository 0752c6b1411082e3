package ode

import (
	"math"

	"gonum.org/v1/gonum/floats"
)

// rodas is Steinebach's Rodas5P (2023), an L-stable Rosenbrock pair of orders 5 and
// 4. With J the Jacobian, each stage solves
//
//	(I/(γh) - J) uᵢ = f(t + αᵢh, y + Σ aᵢⱼuⱼ) + Σ cᵢⱼuⱼ/h + dᵢh·∂f/∂t.
//
// The step ends at the last stage's state plus its u, which is also the error.
type rodas struct {
	s *Solver
	// jacobian and timeSlope belong to the clock reading linearisedAt.
	linearisedAt          float64
	jacobian, timeSlope   []float64
	system                luSystem
	u                     [len(rodasStages)][]float64
	slope, right, entries []float64
	between               []float64
}

const rodasGamma = 0.21193756319429014

// rodasEnd gives the state of the last three stages, each from those before it.
var rodasEnd = []float64{-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256, 0.030198172008377946, 1, 1}

var rodasStages = [...]struct {
	alpha, d float64
	a, c     []float64
}{
	{0, rodasGamma, nil, nil},
	{0.6358126895828704, -0.42387512638858027, []float64{3}, []float64{-14.155112264123755}},
	{
		0.4095798393397535, -0.3384627126235924,
		[]float64{2.849394379747939, 0.45842242204463923},
		[]float64{-17.97296035885952, -2.859693295451294},
	},
	{
		0.9769306725060716, 1.8046452872882734,
		[]float64{-6.954028509809101, 2.489845061869568, -10.358996098473584},
		[]float64{147.12150275711716, -1.41221402718213, 71.68940251302358},
	},
	{
		0.4288403609558664, 2.325825639765069,
		[]float64{2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641},
		[]float64{165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306},
	},
	{1, 0, rodasEnd[:5], []float64{24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125, -0.6610691825249471}},
	{1, 0, rodasEnd[:6], []float64{30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783, -19.097331116725623, -28.087943162872662}},
	{1, 0, rodasEnd, []float64{37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047, -40.06618937091002, -54.66780262877968, -9.48861652309627}},
}

// rodasBends has each stage's weights in the interpolant, by rising power.
var rodasBends = [len(rodasStages)][3]float64{
	{25.948786856663858, -9.91568850695171, 11.419903575922262},
	{-2.5579724845846235, -0.9689944594115154, 2.8879645146136994},
	{10.433815404888879, 3.0438037242978453, 72.92137995996029},
	{-2.3679251022685204, -24.495224566215796, 80.12511834622643},
	{0.524948541321073, 20.176138334709044, -52.072871366152654},
	{1.1241088310450404, 15.98066361424651, -59.78993625266729},
	{0.4272876194431874, -6.789040303419874, -0.15582684282751913},
	{-0.17202221070155493, -6.710236069923372, 4.883087185713722},
}

func newRodas(s *Solver) *rodas {
	n := len(s.y)
	m := &rodas{s: s, jacobian: make([]float64, n*n), system: newLUSystem(n, s.system.Entries)}
	allocate(n, &m.timeSlope, &m.slope, &m.right, &m.between)
	allocate(len(s.system.Entries), &m.entries)
	for i := range m.u {
		allocate(n, &m.u[i])
	}
	return m
}

func (*rodas) errorOrder() float64 { return 5 }

func (m *rodas) try(h float64) float64 {
	s := m.s
	if m.linearisedAt != s.clock {
		m.linearise(h)
	}
	m.system.factor(1/(rodasGamma*h), m.jacobian)
	for k, stage := range rodasStages {
		slope := s.dydt
		if k > 0 {
			m.combine(s.next, s.y, 1, stage.a)
			slope = m.slope
			s.derive(slope, s.clock+stage.alpha*h, s.next)
		}
		m.combine(m.right, slope, 1/h, stage.c)
		if s.system.Forced {
			floats.AddScaled(m.right, stage.d*h, m.timeSlope)
		}
		m.system.solve(m.u[k], m.right)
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

// combine sets dst to base + scale·Σ weights[j]·u[j].
func (m *rodas) combine(dst, base []float64, scale float64, weights []float64) {
	n, j := len(dst), 0
	base = base[:n]
	// Two stages at once halve the passes through memory.
	for ; j+1 < len(weights); j += 2 {
		u, v, ofU, ofV := m.u[j][:n], m.u[j+1][:n], scale*weights[j], scale*weights[j+1]
		for i := range dst {
			dst[i] = base[i] + ofU*u[i] + ofV*v[i]
		}
		base = dst
	}
	if j < len(weights) {
		u, ofU := m.u[j][:n], scale*weights[j]
		for i := range dst {
			dst[i] = base[i] + ofU*u[i]
		}
	} else if j == 0 {
		copy(dst, base)
	}
}

// rootEpsilon times a variable's scale is the width of a forward difference.
const rootEpsilon = 0x1p-26

func (m *rodas) linearise(h float64) {
	s := m.s
	m.linearisedAt = s.clock
	if !m.exactJacobian() {
		m.differenceJacobian()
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

// exactJacobian reports false if the system has none, or none here, as at the root of zero.
func (m *rodas) exactJacobian() bool {
	s := m.s
	if s.system.Jacobian == nil {
		return false
	}
	s.evaluations++
	s.system.Jacobian(m.entries, s.seen(s.time(s.clock)), s.shown(s.y))
	for k, e := range s.system.Entries {
		m.jacobian[e.Row*len(s.y)+e.Column] = m.entries[k]
	}
	return firstNotFinite(m.entries) < 0
}

func (m *rodas) differenceJacobian() {
	s, n := m.s, len(m.s.y)
	for j, y := range s.y {
		s.y[j] += rootEpsilon * max(math.Abs(y), s.tolerance.absolute[j]/s.tolerance.relative)
		s.derive(m.slope, s.clock, s.y)
		for i, slope := range m.slope {
			m.jacobian[i*n+j] = (slope - s.dydt[i]) / (s.y[j] - y)
		}
		s.y[j] = y
	}
}

func (m *rodas) interpolate(dst []float64, _, share float64) {
	for i, y := range m.s.y {
		bend := 0.0
		for j, weights := range &rodasBends {
			bend += (weights[0] + share*(weights[1]+share*weights[2])) * m.u[j][i]
		}
		dst[i] = (1-share)*y + share*(m.s.next[i]+(1-share)*bend)
	}
}

func (m *rodas) polynomial(i int, _ float64) quartic {
	q := quartic{first: m.s.y[i], rise: m.s.next[i] - m.s.y[i]}
	for j, weights := range &rodasBends {
		for power, weight := range weights {
			q.bends[power] += weight * m.u[j][i]
		}
	}
	return q
}

// excessBetween estimates the interpolant's error, as a multiple of the tolerance. If
// its slope misses the equations by r, the error is about (I/(γh) - J)⁻¹ r: γh·r in a
// slow state, and in a fast one the distance from where it would relax to.
func (m *rodas) excessBetween(h float64) float64 {
	const share = 0.4
	s := m.s
	m.interpolate(m.between, h, share)
	s.derive(m.right, s.clock+share*h, m.between)
	for i := range m.right {
		q := m.polynomial(i, h)
		m.right[i] -= q.slope(share) / h
	}
	m.system.solve(m.between, m.right)
	return s.tolerance.excess(m.between, s.y, s.next)
}

// stiffness bounds the Jacobian's eigenvalues by its largest row sum.
func (m *rodas) stiffness(h float64) float64 {
	largest, n := 0.0, len(m.slope)
	for i := range n {
		largest = max(largest, floats.Norm(m.jacobian[i*n:][m.system.left[i]:m.system.right[i]], 1))
	}
	return h * largest
}
