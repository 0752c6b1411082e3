package expr

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/knothe-maps/knothe/internal/input"
)

// MaxOperations bounds the work of a Graph, once its vectors are unrolled.
const MaxOperations = 5_000_000

// Term is a number or a vector. Operations on vectors go element by element, and
// a single number goes with every element.
type Term struct {
	Values []Value
	Vector bool
	// Open marks a vector whose length is not known yet. Its one value stands for
	// any element, which is enough to check an expression.
	Open bool
}

// Scalar returns the term that is the number v.
func Scalar(v Value) Term { return Term{Values: []Value{v}} }

// At returns the element with index i, from 0, or the single number.
func (t Term) At(i int) Value { return t.Values[min(i, len(t.Values)-1)] }

// Scope gives meaning to what the language itself does not know.
type Scope interface {
	// Name returns the meaning of a node of the kind Name.
	Name(name *Node) (Term, error)
	// Special is offered every call, index and comparison with a text first. It declines by returning no values.
	Special(n *Node) (Term, error)
}

var (
	operators = map[string]op{
		"+": opAdd, "-": opSub, "*": opMul, "/": opDiv, "^": opPow, "&&": opAnd, "||": opOr,
		"<": opLess, "<=": opLessEqual, "==": opEqual, "!=": opNotEqual,
	}
	mirrored = map[string]op{">": opLess, ">=": opLessEqual}
	prefixes = map[string]op{"-": opNeg, "!": opNot}

	elementwise = map[string]op{
		"exp": opExp, "log": opLog, "log1p": opLog1p, "sqrt": opSqrt, "abs": opAbs, "sin": opSin, "cos": opCos,
		"tan": opTan, "tanh": opTanh, "lgamma": opLgamma, "ifelse": opIfElse,
		"floor": opFloor, "round": opRound, "erf": opErf, "normal_cdf": opNormalCDF,
	}
	// A reduction of one argument runs over its elements. Of several, it runs
	// over the arguments, element by element.
	reductions = map[string]op{"min": opMin, "max": opMax, "sum": opAdd, "logsumexp": opLogAddExp}
)

// Constants holds the names that need no declaration.
var Constants = map[string]float64{"pi": math.Pi, "inf": math.Inf(1)}

// Functions returns the names of the built-in functions.
func Functions() []string {
	names := slices.AppendSeq(slices.Collect(maps.Keys(elementwise)), maps.Keys(reductions))
	slices.Sort(names)
	return names
}

// Lower adds an expression to the graph.
func (g *Graph) Lower(n *Node, scope Scope) (Term, error) {
	if _, _, isTest := n.TextTest(); isTest || n.Kind == Call || n.Kind == Index {
		if term, err := scope.Special(n); err != nil || len(term.Values) > 0 {
			return term, err
		}
	}
	switch n.Kind {
	case Number:
		return Scalar(g.Constant(n.Value)), nil
	case Name:
		return scope.Name(n)
	case String:
		return Term{}, n.Errorf("the text %s stands where a number should", input.Quote(n.Word))
	case Call:
		return g.call(n, scope)
	case List:
		return g.list(n, scope)
	}
	args, err := g.lowerAll(n.Args, scope)
	switch {
	case err != nil:
		return Term{}, err
	case n.Kind == Index:
		return g.index(n, args[0], args[1])
	case len(args) == 1:
		return g.broadcast(n, prefixes[n.Word], args...)
	case n.Word[0] == '>':
		return g.broadcast(n, mirrored[n.Word], args[1], args[0])
	}
	return g.broadcast(n, operators[n.Word], args...)
}

// LowerScalar is Lower for an expression that must be one number.
func (g *Graph) LowerScalar(n *Node, scope Scope) (Value, error) {
	term, err := g.Lower(n, scope)
	if err != nil {
		return 0, err
	}
	if len(term.Values) != 1 {
		return 0, n.Errorf("%s is a vector of %d numbers, but one number is needed; pick an element with [1], or use sum, min or max",
			n.Quoted(), len(term.Values))
	}
	return term.Values[0], nil
}

func (g *Graph) lowerAll(nodes []*Node, scope Scope) ([]Term, error) {
	terms := make([]Term, len(nodes))
	for i, n := range nodes {
		var err error
		if terms[i], err = g.Lower(n, scope); err != nil {
			return nil, err
		}
	}
	return terms, nil
}

func (g *Graph) list(n *Node, scope Scope) (Term, error) {
	if len(n.Args) == 0 {
		return Term{}, n.Errorf("the list %s is empty", n.Quoted())
	}
	list := Term{Vector: true}
	for _, element := range n.Args {
		v, err := g.LowerScalar(element, scope)
		if err != nil {
			return Term{}, err
		}
		list.Values = append(list.Values, v)
	}
	return list, nil
}

func (g *Graph) index(n *Node, vector, indices Term) (Term, error) {
	if !vector.Vector {
		return Term{}, n.Errorf("%s is one number, not a vector, in %s", n.Args[0].Quoted(), n.Quoted())
	}
	picked := Term{Vector: len(indices.Values) > 1}
	for _, index := range indices.Values {
		switch i, known := g.Known(index); {
		case !known || i != math.Floor(i):
			return Term{}, n.Errorf("the index in %s must be a constant whole number, or a column of them", n.Quoted())
		case vector.Open && i >= 1:
			picked.Values = append(picked.Values, vector.Values[0])
		case i < 1 || i > float64(len(vector.Values)):
			return Term{}, n.Errorf("%s is out of range: the elements count from 1 to %d", n.Quoted(), len(vector.Values))
		default:
			picked.Values = append(picked.Values, vector.Values[int(i)-1])
		}
	}
	return picked, nil
}

func (g *Graph) call(n *Node, scope Scope) (Term, error) {
	o, isElementwise := elementwise[n.Word]
	reduction, isReduction := reductions[n.Word]
	switch {
	case !isElementwise && !isReduction:
		return Term{}, n.Errorf("unknown function %s in %s%s", input.Quote(n.Word), n.Quoted(), functionHint(n.Word))
	case isElementwise && len(n.Args) != o.arity():
		return Term{}, n.Errorf("%s has %d arguments, but %s takes %d", n.Quoted(), len(n.Args), n.Word, o.arity())
	case len(n.Args) == 0:
		return Term{}, n.Errorf("%s needs an argument", n.Quoted())
	}
	args, err := g.lowerAll(n.Args, scope)
	switch {
	case err != nil:
		return Term{}, err
	case isElementwise:
		return g.broadcast(n, o, args...)
	}
	return g.reduce(n, reduction, args)
}

// foreign spells functions of other languages. The nearest name would often be another function, as log is for log10.
var foreign = map[string]string{
	"ln": "log(x)", "log10": "log(x)/log(10)", "log2": "log(x)/log(2)", "pow": "x^y", "power": "x^y", "expm1": "exp(x) - 1",
	"sinh": "(exp(x) - exp(-x))/2", "cosh": "(exp(x) + exp(-x))/2", "erfc": "1 - erf(x)", "ceil": "-floor(-x)",
	"logit": "log(x/(1 - x))", "logistic": "1/(1 + exp(-x))", "expit": "1/(1 + exp(-x))", "sign": "(x > 0) - (x < 0)",
	"mod": "x - y*floor(x/y)", "if": "ifelse(c, a, b)", "asin": "", "acos": "", "atan": "", "atanh": "", "cot": "1/tan(x)",
}

func functionHint(word string) string {
	all := "; the functions are " + strings.Join(Functions(), ", ")
	if spelling, isForeign := foreign[strings.ToLower(word)]; spelling != "" {
		return "; write it like " + spelling
	} else if isForeign {
		return all
	}
	return cmp.Or(Suggest(word, Functions()), all)
}

func (g *Graph) reduce(n *Node, o op, args []Term) (Term, error) {
	result := args[0]
	if len(args) == 1 {
		if err := g.afford(n, len(result.Values)); err != nil {
			return Term{}, err
		}
		total := result.Values[0]
		for _, v := range result.Values[1:] {
			total = g.apply(o, total, v)
		}
		return Scalar(total), nil
	}
	for _, arg := range args[1:] {
		var err error
		if result, err = g.broadcast(n, o, result, arg); err != nil {
			return Term{}, err
		}
	}
	return result, nil
}

func (g *Graph) broadcast(n *Node, o op, args ...Term) (Term, error) {
	size, vector, open := 1, false, false
	for _, arg := range args {
		if length := len(arg.Values); length > 1 && size > 1 && length != size {
			return Term{}, n.Errorf("%s joins vectors of %d and of %d numbers", n.Quoted(), size, length)
		}
		size, vector, open = max(size, len(arg.Values)), vector || arg.Vector, open || arg.Open
	}
	if err := g.afford(n, size); err != nil {
		return Term{}, err
	}
	result, operands := Term{Values: make([]Value, size), Vector: vector, Open: open && size == 1}, make([]Value, len(args))
	for i := range result.Values {
		for k, arg := range args {
			operands[k] = arg.At(i)
		}
		result.Values[i] = g.apply(o, operands...)
	}
	return result, nil
}

func (g *Graph) afford(n *Node, operations int) error {
	if g.work+operations > MaxOperations {
		return n.Errorf("the expressions pass the limit of %d operations at %s", MaxOperations, n.Quoted())
	}
	return nil
}
