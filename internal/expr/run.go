package expr

import "math"

type op uint8

// Operations are grouped by the number of their operands.
const (
	opConstant op = iota
	opOuter
	opInner

	opNeg
	opNot
	opExp
	opLog
	opLog1p
	opSqrt
	opAbs
	opSin
	opCos
	opTan
	opTanh
	opLgamma
	opFloor
	opRound
	opErf
	opNormalCDF

	opAdd
	opSub
	opMul
	opDiv
	opPow
	opMin
	opMax
	opLogAddExp
	opLess
	opLessEqual
	opEqual
	opNotEqual
	opAnd
	opOr

	opIfElse
	opMulAdd // a·b + c
	opMulSub // a·b - c
	opSubMul // c - a·b
	opMulMul // a·b·c
)

func (o op) arity() int {
	switch {
	case o >= opIfElse:
		return 3
	case o >= opAdd:
		return 2
	case o >= opNeg:
		return 1
	}
	return 0
}

// An instruction sets the register to from the registers a, b and c.
type instruction struct{ to, a, b, c uint32 }

// A batch is instructions of one operation. Choosing the operation costs more than
// doing it, so it is chosen once for all of them.
type batch struct {
	op           op
	instructions []instruction
}

// run keeps the sums and products that make up most equations in loops with no
// calls. The conversions forbid fused multiply-adds, so that a result does not
// depend on which instructions were merged.
func run(code []batch, r []float64) {
	for i := range code {
		switch batch := &code[i]; batch.op {
		case opAdd:
			for _, in := range batch.instructions {
				r[in.to] = r[in.a] + r[in.b]
			}
		case opSub:
			for _, in := range batch.instructions {
				r[in.to] = r[in.a] - r[in.b]
			}
		case opMul:
			for _, in := range batch.instructions {
				r[in.to] = r[in.a] * r[in.b]
			}
		case opDiv:
			for _, in := range batch.instructions {
				r[in.to] = r[in.a] / r[in.b]
			}
		case opMulMul:
			for _, in := range batch.instructions {
				r[in.to] = r[in.a] * r[in.b] * r[in.c]
			}
		case opMulAdd:
			for _, in := range batch.instructions {
				r[in.to] = float64(r[in.a]*r[in.b]) + r[in.c]
			}
		case opMulSub:
			for _, in := range batch.instructions {
				r[in.to] = float64(r[in.a]*r[in.b]) - r[in.c]
			}
		case opSubMul:
			for _, in := range batch.instructions {
				r[in.to] = r[in.c] - float64(r[in.a]*r[in.b])
			}
		default:
			batch.runFunction(r)
		}
	}
}

func (b *batch) runFunction(r []float64) {
	for _, in := range b.instructions {
		r[in.to] = function(b.op, r[in.a], r[in.b], r[in.c])
	}
}

func function(o op, a, b, c float64) float64 {
	switch o {
	case opNeg:
		return -a
	case opExp:
		return math.Exp(a)
	case opLog:
		return math.Log(a)
	case opLog1p:
		return math.Log1p(a)
	case opSqrt:
		return math.Sqrt(a)
	case opAbs:
		return math.Abs(a)
	case opSin:
		return math.Sin(a)
	case opCos:
		return math.Cos(a)
	case opTan:
		return math.Tan(a)
	case opTanh:
		return math.Tanh(a)
	case opLgamma:
		value, _ := math.Lgamma(a)
		return value
	case opFloor:
		return math.Floor(a)
	case opRound:
		return math.Round(a)
	case opErf:
		return math.Erf(a)
	case opNormalCDF:
		return math.Erfc(-a/math.Sqrt2) / 2
	case opPow:
		return math.Pow(a, b)
	case opMin:
		return min(a, b)
	case opMax:
		return max(a, b)
	case opLogAddExp:
		return logAddExp(a, b)
	default:
		return logic(o, a, b, c)
	}
}

func logAddExp(a, b float64) float64 {
	larger := max(a, b)
	if math.IsInf(larger, 0) {
		return larger
	}
	return larger + math.Log1p(math.Exp(-math.Abs(a-b)))
}

// logic has three values: 0 is false, NaN unknown and all else true. So a NaN in
// a condition is not hidden, unless the answer would be the same either way.
func logic(o op, a, b, c float64) float64 {
	unknown := math.IsNaN(a) || (o.arity() == 2 && math.IsNaN(b))
	switch {
	case o == opAnd && (a == 0 || b == 0):
		return 0
	case o == opOr && (math.Abs(a) > 0 || math.Abs(b) > 0):
		return 1
	case unknown:
		return math.NaN()
	case o == opIfElse && a != 0:
		return b
	case o == opIfElse:
		return c
	case o == opAnd, o == opNot && a == 0, o == opLess && a < b, o == opLessEqual && a <= b, o == opEqual && a == b, o == opNotEqual && a != b:
		return 1
	}
	return 0
}
