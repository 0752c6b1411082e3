package expr

import (
	"cmp"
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
	outer, inside []batch
	outputs       []uint32
	idle          sync.Pool
}

// A load copies an outer input into its register.
type load struct{ input, register uint32 }

// A step is an instruction before it has its place in a batch.
type step struct {
	op op
	instruction
	// depth is the length of the longest chain of steps that leads to it.
	depth int
}

// Compile returns the program for the outputs, with room for that many inner
// inputs.
func (g *Graph) Compile(inner int, outputs ...Value) *Program {
	p := &Program{inner: inner, initial: make([]float64, inner)}
	needed := g.needed(outputs)
	vertices, absorbed := g.fuse(needed, outputs)
	placed := make(map[Value]step, len(needed))
	var steps [innerStage + 1][]step
	for i, v := range needed {
		source := vertices[i]
		switch {
		case absorbed[v]:
			continue
		case source.op == opInner:
			placed[v] = step{instruction: instruction{to: uint32(source.payload)}}
			continue
		}
		var operands [3]step
		for k := range source.op.arity() {
			operands[k] = placed[source.operands[k]]
		}
		s := step{
			op:          source.op,
			instruction: instruction{uint32(len(p.initial)), operands[0].to, operands[1].to, operands[2].to},
			depth:       1 + max(operands[0].depth, operands[1].depth, operands[2].depth),
		}
		constant, _ := g.Known(v)
		p.initial = append(p.initial, constant)
		if source.op == opOuter {
			p.loads = append(p.loads, load{uint32(source.payload), s.to})
		} else {
			steps[g.stages[v]] = append(steps[g.stages[v]], s)
		}
		placed[v] = s
	}
	p.outer, p.inside = batches(steps[outerStage]), batches(steps[innerStage])
	for _, v := range outputs {
		p.outputs = append(p.outputs, placed[v].to)
	}
	return p
}

// batches brings like steps together. Those of one depth do not need each other.
func batches(steps []step) []batch {
	slices.SortStableFunc(steps, func(a, b step) int { return cmp.Or(a.depth-b.depth, cmp.Compare(a.op, b.op)) })
	var code []batch
	for _, s := range steps {
		if len(code) == 0 || code[len(code)-1].op != s.op {
			code = append(code, batch{op: s.op})
		}
		last := &code[len(code)-1]
		last.instructions = append(last.instructions, s.instruction)
	}
	return code
}

// fusions lists, for an operation and the place of an operand that is a product,
// the one instruction that does both.
var fusions = map[op][2]op{opAdd: {opMulAdd, opMulAdd}, opSub: {opMulSub, opSubMul}, opMul: {opMulMul, opMulMul}}

// fuse returns the vertices of the needed values, with each product that has one
// user absorbed into it.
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
