package expr

import (
	"slices"
	"sync"
)

// Program computes some values of a Graph. It is safe for concurrent use.
type Program struct {
	// initial holds the registers at the start: the inner inputs, and the
	// constants among all else.
	initial       []float64
	inner         int
	loads         []load
	outer, inside []instruction
	outputs       []uint32
	idle          sync.Pool
}

// A load copies an outer input into its register.
type load struct{ input, register uint32 }

// Compile returns the program for the outputs, with room for that many inner
// inputs.
func (g *Graph) Compile(inner int, outputs ...Value) *Program {
	p := &Program{inner: inner, initial: make([]float64, inner)}
	needed := g.needed(outputs)
	steps, absorbed := g.fuse(needed, outputs)
	registers := make(map[Value]uint32, len(needed))
	for i, v := range needed {
		step, to := steps[i], uint32(len(p.initial))
		switch {
		case absorbed[v]:
			continue
		case step.op == opInner:
			registers[v] = uint32(step.payload)
			continue
		}
		constant, _ := g.Known(v)
		registers[v], p.initial = to, append(p.initial, constant)
		in := instruction{step.op, to, registers[step.operands[0]], registers[step.operands[1]], registers[step.operands[2]]}
		switch {
		case step.op == opOuter:
			p.loads = append(p.loads, load{uint32(step.payload), to})
		case g.stages[v] == outerStage:
			p.outer = append(p.outer, in)
		case g.stages[v] == innerStage:
			p.inside = append(p.inside, in)
		}
	}
	for _, v := range outputs {
		p.outputs = append(p.outputs, registers[v])
	}
	return p
}

// fusions lists, for an operation and the place of an operand that is a product,
// the one instruction that does both.
var fusions = map[op][2]op{opAdd: {opMulAdd, opMulAdd}, opSub: {opMulSub, opSubMul}, opMul: {opMulMul, opMulMul}}

// fuse returns the vertices of the needed values, with each product that has one
// user absorbed into it. Dispatch costs more than arithmetic.
func (g *Graph) fuse(needed, outputs []Value) (steps []vertex, absorbed map[Value]bool) {
	users := make(map[Value]int, len(needed))
	for _, v := range outputs {
		users[v]++
	}
	for _, v := range needed {
		steps = append(steps, g.vertices[v])
		for _, operand := range g.operands(v) {
			users[operand]++
		}
	}
	absorbed = map[Value]bool{}
	for i, v := range slices.Backward(needed) {
		fused, ok := fusions[steps[i].op]
		if !ok || absorbed[v] {
			continue
		}
		for place, operand := range g.operands(v) {
			if product := g.vertices[operand]; product.op == opMul && users[operand] == 1 && g.stages[operand] == g.stages[v] {
				other := g.operands(v)[1-place]
				steps[i] = vertex{op: fused[place], operands: [3]Value{product.operands[0], product.operands[1], other}}
				absorbed[operand] = true
				break
			}
		}
	}
	return steps, absorbed
}

// Machine runs a Program for one goroutine.
type Machine struct {
	// Inner holds the inner inputs, which the caller sets before Run.
	Inner     []float64
	program   *Program
	registers []float64
}

// Machine returns a machine that no one else uses. Releasing it is optional, and
// saves the next caller an allocation.
func (p *Program) Machine() *Machine {
	if m, ok := p.idle.Get().(*Machine); ok {
		return m
	}
	registers := slices.Clone(p.initial)
	return &Machine{Inner: registers[:p.inner], program: p, registers: registers}
}

// Release ends the caller's use of the machine.
func (m *Machine) Release() { m.program.idle.Put(m) }

// Bind sets the outer inputs, and computes all that depends on them alone.
func (m *Machine) Bind(outer []float64) {
	for _, l := range m.program.loads {
		m.registers[l.register] = outer[l.input]
	}
	run(m.program.outer, m.registers)
}

// Run computes all that depends on the inner inputs.
func (m *Machine) Run() { run(m.program.inside, m.registers) }

// Output returns the output with that index.
func (m *Machine) Output(index int) float64 { return m.registers[m.program.outputs[index]] }

// Outputs copies the first len(dst) outputs.
func (m *Machine) Outputs(dst []float64) {
	for i, register := range m.program.outputs[:len(dst)] {
		dst[i] = m.registers[register]
	}
}

// Eval sets dst to the first len(dst) outputs, without allocating.
func (p *Program) Eval(dst, outer, inner []float64) {
	m := p.Machine()
	m.Bind(outer)
	copy(m.Inner, inner)
	m.Run()
	m.Outputs(dst)
	m.Release()
}
