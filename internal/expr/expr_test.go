package expr

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/knothe-maps/knothe/internal/input"
)

// testScope has the outer inputs a, b and v[3], and the inner ones t and y.
type testScope struct{ *Graph }

func (s testScope) Name(n *Node) (Term, error) {
	if value, ok := Constants[n.Word]; ok {
		return Scalar(s.Constant(value)), nil
	}
	switch n.Word {
	case "a", "b":
		return Scalar(s.Outer(int(n.Word[0] - 'a'))), nil
	case "v":
		return Term{Values: []Value{s.Outer(2), s.Outer(3), s.Outer(4)}, Vector: true}, nil
	case "t", "y":
		return Scalar(s.Inner(strings.Index("ty", n.Word))), nil
	}
	return Term{}, n.Errorf("unknown name %s", n.Quoted())
}

func (testScope) Special(*Node) (Term, error) { return Term{}, nil }

var outer, inner = []float64{2, -3, 1, 2, 4}, []float64{0.5, 7}

func lower(g *Graph, source string) (Value, error) {
	tree, err := Parse(source)
	if err != nil {
		return 0, err
	}
	return g.LowerScalar(tree, testScope{g})
}

func evaluate(source string) (float64, error) {
	var g Graph
	v, err := lower(&g, source)
	if err != nil {
		return 0, err
	}
	var result [1]float64
	g.Compile(2, v).Eval(result[:], outer, inner)
	return result[0], nil
}

func same(got, want float64) bool {
	return got == want || math.Abs(got-want) < 1e-15*math.Abs(want) || (math.IsNaN(got) && math.IsNaN(want))
}

func TestValues(t *testing.T) {
	inf, nan := math.Inf(1), math.NaN()
	for source, want := range map[string]float64{
		"1/2": 0.5, "1 + 2*3 - 4/8": 6.5, "8/4/2": 1, "1 - 2 - 3": -4, ".5e1 + 1.": 6, "010": 10, "1_000": 1000, "1E-2": 0.01,
		"-a^2": -4, "(-a)^2": 4, "2^3^2": 512, "a^-1": 0.5, "a^-1*4": 2, "-2^-2": -0.25, "b^3": -27, "b^4": 81, "a^0.5": math.Sqrt2,
		"a*-b": 6, "a - -b": -1, "+a": 2, "a − 1 × 3": -1, "a\n+\tb": -1, "-a*b + 1": 7,
		"a < 3": 1, "a <= 2": 1, "a > 2": 0, "a >= 2": 1, "a == 2": 1, "a != 2": 0, "a ≤ 1": 0, "1 + 1 < 3": 1,
		"1 || 0 && 0": 1, "(1 || 0) && 0": 0, "a > 1 && b > 1": 0, "!a": 0, "!(a < 1)": 1, "(a > 1) < 2": 1, "3*(t > 0)": 3,
		"ifelse(a > 1, 10, 20)": 10, "ifelse(b > 0, log(b), -inf)": -inf, "ifelse(a, 1, sqrt(b))": 1,
		"exp(t)": math.Exp(0.5), "log(y)": math.Log(7), "log1p(1e-20)": 1e-20, "sqrt(y)": math.Sqrt(7), "abs(b)": 3,
		"sin(t)": math.Sin(0.5), "cos(pi)": -1, "tan(t)": math.Tan(0.5), "tanh(t)": math.Tanh(0.5), "lgamma(y)": math.Log(720),
		"min(a, b, 1)": -3, "max(a, b)": 2, "max(v)": 4, "min(v)": 1, "sum(v)": 7, "sum(a)": 2,
		"logsumexp(1000, 1000)": 1000 + math.Ln2, "logsumexp(log(v))": math.Log(7), "logsumexp(-inf, a)": 2, "logsumexp(-inf, -inf)": -inf,
		"v[1]": 1, "v[1 + 2]": 4, "-v[2]^2": -4, "sum(v^2)": 21, "sum(v*[1, 0, b])": -11, "sum(max(v, 2))": 8, "(2*v)[3]": 8,
		"sum(ifelse(v > 1, v, 0))": 6,

		// NaN is neither simplified away nor hidden by a condition that depends on it.
		"0*sqrt(b)": nan, "max(sqrt(b), 1)": nan, "sqrt(b) < 1": nan, "ifelse(log(b) > 0, 1, 2)": nan, "1 && sqrt(b)": nan,
		"logsumexp(sqrt(b), 1)": nan, "b > 0 && log(b) < 1": 0, "b < 0 || log(b) < 1": 1, "1/(a - 2)": inf,
	} {
		if got, err := evaluate(source); err != nil || !same(got, want) {
			t.Errorf("%s = %g (%v), want %g", source, got, err, want)
		}
	}
}

func TestFaults(t *testing.T) {
	for source, want := range map[string]string{
		" ":                                "empty",
		"a +":                              `"a +" ends too soon`,
		"(a":                               `")" should follow`,
		"a)":                               `expected an operator but found ")"`,
		"a ** 2":                           "power with ^",
		"2a":                               "product with *",
		"1,5":                              "decimals with a point",
		"a = 2":                            "compare with ==",
		"exp(x=2)":                         "by position",
		"a > 1 and b":                      "write &&",
		"1 < a < 3":                        "do not chain",
		"a $ b":                            `"$"`,
		"1e999":                            `"1e999" is too large`,
		`"a"`:                              `text "a"`,
		"sqtr(a)":                          `did you mean "sqrt"?`,
		"exp(a, b)":                        "exp takes 1",
		"ifelse(a, b)":                     "ifelse takes 3",
		"max()":                            "needs an argument",
		"v":                                "vector of 3",
		"v[0]":                             "count from 1 to 3",
		"v[4]":                             `"v[4]" is out of range`,
		"v[1.5]":                           "constant whole number",
		"v[a]":                             "constant whole number",
		"a[1]":                             "not a vector",
		"v + [1, 2]":                       "vectors of 3 and of 2",
		"sum([])":                          "is empty",
		"sum([v, 1])":                      "vector of 3",
		"max(1, 2 3)":                      `expected "," or ")"`,
		strings.Repeat("(", 101) + "1":     "nested deeper",
		strings.Repeat("-", 101) + "1":     "nested deeper",
		strings.Repeat("1^", 101) + "1":    "nested deeper",
		strings.Repeat("1+", 50_000) + "1": "limit of 100000 bytes",
		"[" + strings.Repeat("1,", 9999) + "1]" + strings.Repeat("+1", 600): "limit of 5000000 operations",
	} {
		_, err := evaluate(source)
		if _, located := errors.AsType[*Error](err); !located || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got the error %v, want one with %q", input.Quote(source), err, want)
		}
	}
}

func TestALongSumIsNotNesting(t *testing.T) {
	if got, err := evaluate(strings.Repeat("a+", 40_000) + "a"); err != nil || got != 80_002 {
		t.Errorf("got %g, %v", got, err)
	}
}

// randomExpression returns an expression and its value, computed directly.
func randomExpression(rng *rand.Rand, depth int) (string, float64) {
	if depth == 0 {
		i := rng.IntN(6)
		return []string{"a", "b", "t", "y", "v[3]", "1.5"}[i], []float64{2, -3, 0.5, 7, 4, 1.5}[i]
	}
	left, x := randomExpression(rng, depth-1)
	right, y := randomExpression(rng, rng.IntN(depth))
	if rng.IntN(2) == 0 {
		left, x, right, y = right, y, left, x
	}
	i := rng.IntN(7)
	format := []string{"(%s + %s)", "(%s - %s)", "(%s * %s)", "(-%s * %s)", "(%s / %s)", "min(%s, %s)", "(sin(%s) + %s)"}[i]
	return fmt.Sprintf(format, left, right), []float64{x + y, x - y, x * y, -x * y, x / y, min(x, y), math.Sin(x) + y}[i]
}

func TestFoldingSharingAndFusingChangeNoBit(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for range 500 {
		var g Graph
		var values []Value
		var want []float64
		for range 5 {
			source, value := randomExpression(rng, 1+rng.IntN(5))
			v, err := lower(&g, source)
			if err != nil {
				t.Fatal(err)
			}
			values, want = append(values, v), append(want, value)
		}
		program, got := g.Compile(2, values...), make([]float64, len(values))
		program.Eval(got, make([]float64, 5), []float64{1, 1}) // leaves other numbers in the registers
		program.Eval(got, outer, inner)
		if !slices.EqualFunc(got, want, func(a, b float64) bool { return a == b || a != a && b != b }) {
			t.Fatalf("got %v, want %v", got, want)
		}
	}
}

func TestWorkOnOuterInputsLeavesTheInnerLoop(t *testing.T) {
	var g Graph
	v, _ := lower(&g, "exp(a/b)*y - sqrt(2)*log(a)")
	if p := g.Compile(2, v); len(p.inside) != 1 {
		t.Errorf("the inner loop has %d instructions, want 1", len(p.inside))
	}
	if outer, inner := g.Inputs(v); !slices.Equal(outer, []int{0, 1}) || !slices.Equal(inner, []int{1}) {
		t.Errorf("the inputs are %v and %v", outer, inner)
	}
}

func TestSwitches(t *testing.T) {
	for source, want := range map[string][]float64{
		"ifelse(t > 5 && t <= 5 + a, 1, 0)": {5, 7},
		"y*(abs(t - 10) < a/4)":             {9.5, 10.5},
		"(1 - 2*t >= b) + (-t/4 < -a)":      {2, 8},
		"(t > y) + (y < 1) + (a < b) + t":   {},
	} {
		var g Graph
		v, _ := lower(&g, source)
		switches := g.Switches(g.Inner(0), []Value{v})
		got := make([]float64, len(switches))
		g.Compile(0, switches...).Eval(got, outer, nil)
		if slices.Sort(got); !slices.Equal(got, want) {
			t.Errorf("%s switches at %v, want %v", source, got, want)
		}
	}
}

func TestCanonical(t *testing.T) {
	canonical := func(source string) string {
		tree, err := Parse(source)
		if err != nil {
			t.Fatal(err)
		}
		return tree.Canonical()
	}
	if canonical("(a*1000.0) +\n b") != canonical("a*1e3+b") {
		t.Error("spelling changes the canonical form")
	}
	if canonical("a - (b - 1)") == canonical("a - b - 1") || canonical("max(min(a), b)") == canonical("max(min(a, b))") {
		t.Error("different expressions share a canonical form")
	}
}

func FuzzExpression(f *testing.F) {
	for _, seed := range []string{"-a^2 + v[2]*t", "ifelse(a > 1 && !y, sum([1, 2]), logsumexp(v))", `f("x", 1e-3)`, "a − “b”"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, source string) {
		got, err := evaluate(source)
		if err != nil {
			if fault, ok := errors.AsType[*Error](err); !ok || fault.Offset > len(source) {
				t.Fatalf("the error %v has no place", err)
			}
			return
		}
		// With numbers for names everything is folded, and must give the same value.
		folded := Graph{}
		tree, _ := Parse(source)
		v, err := folded.LowerScalar(tree, constantScope{testScope{&folded}})
		if want, _ := folded.Known(v); err != nil || !(math.Abs(got-want) <= 1e-6*math.Abs(want) || same(got, want)) {
			t.Fatalf("compiled it is %g, folded %g (%v)", got, want, err)
		}
	})
}

// constantScope is testScope with the inputs replaced by their values.
type constantScope struct{ testScope }

func (s constantScope) Name(n *Node) (Term, error) {
	term, err := s.testScope.Name(n)
	for i, v := range term.Values {
		var value [1]float64
		s.Compile(2, v).Eval(value[:], outer, inner)
		term.Values[i] = s.Constant(value[0])
	}
	return term, err
}
