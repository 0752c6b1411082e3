package expr

import (
	"math"
	"slices"
)

// Value is a number in a Graph.
type Value int32

// A stage says how often a value changes.
type stage uint8

const (
	constantStage stage = iota
	outerStage
	innerStage
)

type vertex struct {
	op       op
	operands [3]Value
	// payload is the bits of a constant, or the index of an input.
	payload uint64
}

// Graph holds computations on two sets of inputs: outer ones, such as parameters,
// and inner ones, which change many times for each setting of the outer. It folds
// constants and shares repeated parts, but applies no algebra: 0*sqrt(x) is still
// NaN for a negative x. The zero value is ready for use, by one goroutine.
type Graph struct {
	vertices []vertex
	stages   []stage
	// known is a hash table of 1 + each value, far smaller and faster than a map.
	known []Value
	// work counts the operations asked for, shared or not.
	work int
}

// Constant returns the value that is always x.
func (g *Graph) Constant(x float64) Value {
	return g.intern(vertex{op: opConstant, payload: math.Float64bits(x)}, constantStage)
}

// Outer returns the outer input with that index.
func (g *Graph) Outer(index int) Value {
	return g.intern(vertex{op: opOuter, payload: uint64(index)}, outerStage)
}

// Inner returns the inner input with that index.
func (g *Graph) Inner(index int) Value {
	return g.intern(vertex{op: opInner, payload: uint64(index)}, innerStage)
}

// Known returns v's value, if it depends on no input.
func (g *Graph) Known(v Value) (float64, bool) {
	return math.Float64frombits(g.vertices[v].payload), g.stages[v] == constantStage
}

// Varies reports whether v depends on an inner input.
func (g *Graph) Varies(v Value) bool { return g.stages[v] == innerStage }

// Inputs returns the indices of the inputs on which the values depend.
func (g *Graph) Inputs(values ...Value) (outer, inner []int) {
	for _, part := range g.needed(values) {
		if source := g.vertices[part]; source.op == opOuter {
			outer = append(outer, int(source.payload))
		} else if source.op == opInner {
			inner = append(inner, int(source.payload))
		}
	}
	return outer, inner
}

func (g *Graph) intern(v vertex, s stage) Value {
	if 2*len(g.vertices) >= len(g.known) {
		g.known = make([]Value, max(64, 4*len(g.known)))
		for i, old := range g.vertices {
			*g.place(old) = Value(i + 1)
		}
		g.vertices = slices.Grow(g.vertices, min(len(g.known)/2, MaxOperations+MaxOperations/8)-min(len(g.vertices), MaxOperations))
	}
	place := g.place(v)
	if *place == 0 {
		g.vertices, g.stages = append(g.vertices, v), append(g.stages, s)
		*place = Value(len(g.vertices))
	}
	return *place - 1
}

// place returns the entry of known that holds v, or else the empty one that should.
func (g *Graph) place(v vertex) *Value {
	const golden = 0x9E3779B97F4A7C15
	hash := (v.payload ^ v.payload>>32 + uint64(v.op)) * golden
	for _, operand := range v.operands {
		hash = (hash ^ hash>>32 + uint64(operand)) * golden
	}
	for i := int(hash >> 33); ; i++ {
		if entry := &g.known[i&(len(g.known)-1)]; *entry == 0 || g.vertices[*entry-1] == v {
			return entry
		}
	}
}

func (g *Graph) apply(o op, operands ...Value) Value {
	g.work++
	if o == opPow || o == opDiv {
		if product, ok := g.asProduct(o, operands[0], operands[1]); ok {
			return product
		}
	}
	v, latest := vertex{op: o}, constantStage
	var registers [4]float64
	for i, operand := range operands {
		v.operands[i], latest = operand, max(latest, g.stages[operand])
		registers[i], _ = g.Known(operand)
	}
	if latest != constantStage {
		return g.intern(v, latest)
	}
	run([]batch{{o, []instruction{{to: 3, a: 0, b: 1, c: 2}}}}, registers[:])
	return g.Constant(registers[3])
}

// asProduct rewrites a small power, and a division by a power of two, with
// multiplications, which are many times faster.
func (g *Graph) asProduct(o op, base, second Value) (Value, bool) {
	n, known := g.Known(second)
	switch fraction, _ := math.Frexp(n); {
	case !known:
	case o == opDiv && fraction == 0.5 && n > 1:
		return g.apply(opMul, base, g.Constant(1/n)), true
	case o == opPow && n == 2:
		return g.apply(opMul, base, base), true
	case o == opPow && n == 3:
		return g.apply(opMul, g.apply(opMul, base, base), base), true
	case o == opPow && n == 4:
		square := g.apply(opMul, base, base)
		return g.apply(opMul, square, square), true
	}
	return 0, false
}

// needed returns the values that it takes to compute the outputs, each after its
// operands.
func (g *Graph) needed(outputs []Value) []Value {
	var order []Value
	seen := map[Value]bool{}
	for pending := slices.Clone(outputs); len(pending) > 0; {
		v := pending[len(pending)-1]
		pending = pending[:len(pending)-1]
		if !seen[v] {
			seen[v], order = true, append(order, v)
			pending = append(pending, g.operands(v)...)
		}
	}
	slices.Sort(order)
	return order
}

func (g *Graph) operands(v Value) []Value { return g.vertices[v].operands[:g.vertices[v].op.arity()] }
