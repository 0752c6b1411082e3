package expr

import "slices"

// Switches returns the values of an inner input at which a comparison among the
// outputs flips, as far as the outer inputs decide them. It sees through shifts,
// factors and abs, as in t > 5 and abs(t - centre) < width/2.
func (g *Graph) Switches(input Value, outputs []Value) []Value {
	var switches []Value
	for _, v := range g.needed(outputs) {
		if comparison := g.vertices[v]; comparison.op == opLess || comparison.op == opLessEqual {
			moving, level := comparison.operands[0], comparison.operands[1]
			if g.Varies(level) {
				moving, level = level, moving
			}
			if !g.Varies(level) {
				switches = append(switches, g.solve(input, moving, level, 0)...)
			}
		}
	}
	return switches
}

// TestsInstant reports whether the outputs compare an inner input for equality, which holds at single values of it.
func (g *Graph) TestsInstant(input Value, outputs ...Value) bool {
	return slices.ContainsFunc(g.needed(outputs), func(part Value) bool {
		test := g.vertices[part]
		a, b := test.operands[0], test.operands[1]
		return (test.op == opEqual || test.op == opNotEqual) && len(g.solve(input, a, b, 0))+len(g.solve(input, b, a, 0)) > 0
	})
}

// Solve returns the values of an inner input at which v equals level, as far as Switches sees them.
func (g *Graph) Solve(input, v, level Value) []Value { return g.solve(input, v, level, 0) }

// Lag reports whether v is the inner input with that index less a lag that depends on the outer inputs alone.
func (g *Graph) Lag(index int, v Value) (lag Value, ok bool) {
	roots := g.solve(g.Inner(index), v, g.Constant(0), 0)
	if len(roots) != 1 {
		return 0, false
	}
	partials, _ := g.Partials([]Value{v}, index, index)
	return roots[0], len(partials) == 1 && partials[0].Value == g.Constant(1)
}

// solve returns the values of input at which v equals level.
func (g *Graph) solve(input, v, level Value, depth int) []Value {
	const deepest = 8
	if v == input {
		return []Value{level}
	}
	if depth == deepest || !g.Varies(v) {
		return nil
	}
	o, a, b := g.vertices[v].op, g.vertices[v].operands[0], g.vertices[v].operands[1]
	where := func(operand, value Value) []Value { return g.solve(input, operand, value, depth+1) }
	if (o == opAdd || o == opMul) && g.Varies(b) {
		a, b = b, a
	}
	switch {
	case o == opNeg:
		return where(a, g.apply(opNeg, level))
	case o == opAbs:
		return append(where(a, level), where(a, g.apply(opNeg, level))...)
	case o == opSub && !g.Varies(a):
		return where(b, g.apply(opSub, a, level))
	}
	if inverse, ok := inverses[o]; ok && !g.Varies(b) {
		return where(a, g.apply(inverse, level, b))
	}
	return nil
}

var inverses = map[op]op{opAdd: opSub, opSub: opAdd, opMul: opDiv, opDiv: opMul}
