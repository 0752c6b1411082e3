package expr

import (
	"maps"
	"math"
	"slices"
)

// Partial is the derivative of an output by an inner input, both by their index.
type Partial struct {
	Output, Input int
	Value         Value
}

// A gradient has a value's derivative by each inner input on which it depends.
type gradient map[int]Value

// Partials returns the derivatives of the outputs by the inner inputs from first to
// last, but for those that are always zero. At a kink or a jump they are those of
// one side. ok is false if there is no formula for them, or only a very long one.
func (g *Graph) Partials(outputs []Value, first, last int) (partials []Partial, ok bool) {
	const mostGrowth, mostVertices = 40, MaxOperations / 10
	// The limit on work is for what the user wrote.
	defer func(work int) { g.work = work }(g.work)
	needed, gradients := g.needed(outputs), map[Value]gradient{}
	budget := min(mostGrowth*len(needed), mostVertices-len(g.vertices))
	for _, v := range needed {
		source := g.vertices[v]
		switch input := int(source.payload); {
		case !g.Varies(v):
		case source.op == opLgamma || budget < 0:
			return nil, false
		case source.op != opInner:
			gradients[v] = g.chain(v, gradients)
		case input >= first && input <= last:
			gradients[v] = gradient{input: g.Constant(1)}
		}
		budget -= len(gradients[v])
	}
	for i, v := range outputs {
		for _, input := range slices.Sorted(maps.Keys(gradients[v])) {
			partials = append(partials, Partial{i, input, gradients[v][input]})
		}
	}
	return partials, true
}

// chain applies the chain rule to v, given the gradients of its operands.
func (g *Graph) chain(v Value, gradients map[Value]gradient) gradient {
	sum := gradient{}
	for place, operand := range g.operands(v) {
		if len(gradients[operand]) == 0 {
			continue
		}
		factor, moves := g.slope(v, place)
		if !moves {
			continue
		}
		for _, input := range slices.Sorted(maps.Keys(gradients[operand])) {
			term := g.times(factor, gradients[operand][input])
			if earlier, ok := sum[input]; ok {
				term = g.apply(opAdd, earlier, term)
			}
			sum[input] = term
		}
	}
	return sum
}

func (g *Graph) times(a, b Value) Value {
	switch g.Constant(1) {
	case a:
		return b
	case b:
		return a
	}
	return g.apply(opMul, a, b)
}

// slope returns the derivative of v by its operand in that place. moves is false
// if v is flat in it.
func (g *Graph) slope(v Value, place int) (slope Value, moves bool) {
	source, one, do := g.vertices[v], g.Constant(1), g.apply
	a, b := source.operands[0], source.operands[1]
	switch o := source.op; {
	case o.arity() == 1:
		return g.functionSlope(o, v, a)
	case o == opAdd, o == opSub && place == 0:
		return one, true
	case o == opSub:
		return g.Constant(-1), true
	case o == opMul:
		return source.operands[1-place], true
	case o == opDiv && place == 0:
		return do(opDiv, one, b), true
	case o == opDiv:
		return do(opNeg, do(opDiv, v, b)), true
	case o == opPow && place == 0:
		return do(opMul, b, do(opPow, a, do(opSub, b, one))), true
	case o == opPow:
		return do(opMul, v, do(opLog, a)), true
	case o == opLogAddExp:
		return do(opExp, do(opSub, source.operands[place], v)), true
	case o == opMin || o == opMax:
		return do([]op{opEqual, opNotEqual}[place], v, a), true
	case o == opIfElse && place > 0:
		return do([]op{opNotEqual, opEqual}[place-1], a, g.Constant(0)), true
	}
	return 0, false
}

// functionSlope is slope for v = o(a).
func (g *Graph) functionSlope(o op, v, a Value) (slope Value, moves bool) {
	one, do := g.Constant(1), g.apply
	bell := func(height, narrowness float64) Value {
		return do(opMul, g.Constant(height), do(opExp, do(opMul, g.Constant(-narrowness), do(opMul, a, a))))
	}
	switch o {
	case opNeg:
		return g.Constant(-1), true
	case opExp:
		return v, true
	case opLog:
		return do(opDiv, one, a), true
	case opLog1p:
		return do(opDiv, one, do(opAdd, one, a)), true
	case opSqrt:
		return do(opDiv, g.Constant(0.5), v), true
	case opAbs:
		return do(opIfElse, do(opEqual, v, a), one, g.Constant(-1)), true
	case opSin:
		return do(opCos, a), true
	case opCos:
		return do(opNeg, do(opSin, a)), true
	case opTan:
		return do(opAdd, one, do(opMul, v, v)), true
	case opTanh:
		return do(opSub, one, do(opMul, v, v)), true
	case opErf:
		return bell(2/math.SqrtPi, 1), true
	case opNormalCDF:
		return bell(1/(math.Sqrt2*math.SqrtPi), 0.5), true
	default:
		return 0, false
	}
}
