package problem

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/pkg/dist"
)

const (
	truncatedName   = "truncated"
	multiNormalName = "multi_normal"
	maternName      = "matern"
	dirichletName   = "dirichlet"
	integerName     = "discrete_uniform"
	ar1Name         = "ar1"
)

// A family is a distribution as a problem file names it.
type family struct {
	arguments string
	make      func(a, b, c float64) dist.Distribution
	// lenient holds arguments that rule out no value which others would allow.
	lenient []float64
	counts  bool
}

func ofOne(f func(float64) dist.Distribution) func(a, b, c float64) dist.Distribution {
	return func(a, _, _ float64) dist.Distribution { return f(a) }
}

func ofTwo(f func(a, b float64) dist.Distribution) func(a, b, c float64) dist.Distribution {
	return func(a, b, _ float64) dist.Distribution { return f(a, b) }
}

var families = map[string]family{
	"uniform":           {"lo, hi", ofTwo(dist.Uniform), []float64{-1e307, 1e307}, false},
	"loguniform":        {"lo, hi", ofTwo(dist.LogUniform), []float64{1e-307, 1e307}, false},
	"normal":            {"mean, sd", ofTwo(dist.Normal), []float64{0, 1}, false},
	"lognormal":         {"meanlog, sdlog", ofTwo(dist.LogNormal), []float64{0, 1}, false},
	"exponential":       {"rate", ofOne(dist.Exponential), []float64{1}, false},
	"gamma":             {"shape, rate", ofTwo(dist.Gamma), []float64{2, 1}, false},
	"beta":              {"a, b", ofTwo(dist.Beta), []float64{2, 2}, false},
	"student_t":         {"df, loc, scale", dist.StudentT, []float64{1, 0, 1}, false},
	"cauchy":            {"loc, scale", ofTwo(dist.Cauchy), []float64{0, 1}, false},
	"laplace":           {"loc, scale", ofTwo(dist.Laplace), []float64{0, 1}, false},
	"poisson":           {"mean", ofOne(dist.Poisson), []float64{1}, true},
	"binomial":          {"n, p", ofTwo(dist.Binomial), []float64{1e15, 0.5}, true},
	"negative_binomial": {"mean, dispersion", ofTwo(dist.NegativeBinomial), []float64{1, 1}, true},
}

func distributionNames() []string {
	return append(slices.Sorted(maps.Keys(families)), truncatedName, mixtureName, learnedName, multiNormalName, maternName, dirichletName, integerName, ar1Name, oneSidedName)
}

// A law is a distribution whose arguments are still expressions.
type law struct {
	family
	name      string
	truncated bool
	// args holds the family's arguments, then the bounds if there are any.
	args []*expr.Node
	// parts is nil unless the law is a mixture.
	parts []*law
}

const mostArguments = 14

// arguments holds the values of a law's args. A family reads three, however few it has.
type arguments [mostArguments + 2]float64

func parseLaw(call *expr.Node) (*law, error) {
	f, known := families[call.Word]
	switch {
	case call.Kind != expr.Call:
		return nil, call.Errorf("expected a distribution, such as normal(0, 1), but found %s", call.Quoted())
	case call.Word == truncatedName:
		return parseTruncated(call)
	case call.Word == mixtureName:
		return parseMixture(call)
	case call.Word == ar1Name, call.Word == oneSidedName:
		return nil, call.Errorf("%s can only be the whole distribution of an observed column", call.Quoted())
	case call.Word == integerName, call.Word == learnedName:
		return nil, call.Errorf("%s can only be the whole prior of a parameter", call.Quoted())
	case call.Word == multiNormalName, call.Word == maternName, call.Word == dirichletName:
		return nil, call.Errorf("%s can only be the whole prior of a vector parameter, such as x[8]", call.Quoted())
	case !known:
		return nil, call.Errorf("unknown distribution %s%s", input.Quote(call.Word), distributionHint(call.Word))
	case len(call.Args) != len(f.lenient):
		return nil, call.Errorf("%s has the wrong number of arguments; write %s(%s)", call.Quoted(), call.Word, f.arguments)
	}
	return &law{family: f, name: call.Word, args: call.Args}, nil
}

func distributionHint(word string) string {
	if strings.HasPrefix(strings.ToLower(word), "half") {
		return "; write a half distribution like truncated(normal(0, 1), 0, inf)"
	}
	if lower := strings.ToLower(word); strings.Contains(lower, "cens") || strings.Contains(lower, "tobit") {
		return "; keep the plain distribution, and write a cell beyond a limit like <2 or >100"
	}
	if lower := strings.ToLower(word); strings.HasPrefix(lower, "zero") || strings.Contains(lower, "hurdle") || lower == "zip" || lower == "zinb" {
		return "; write extra zeros like mixture(share, 0, poisson(mean))"
	}
	return cmp.Or(expr.Suggest(word, distributionNames()), "; the distributions are "+strings.Join(slices.Sorted(slices.Values(distributionNames())), ", "))
}

func parseTruncated(call *expr.Node) (*law, error) {
	if len(call.Args) != 3 {
		return nil, call.Errorf("%s has the wrong number of arguments; write truncated(distribution, lo, hi), with inf for no bound", call.Quoted())
	}
	l, err := parseLaw(call.Args[0])
	if err != nil {
		return nil, err
	}
	if l.truncated {
		return nil, call.Errorf("%s truncates twice; give the tighter bounds once", call.Quoted())
	} else if l.parts != nil {
		return nil, call.Errorf("%s truncates a mixture; truncate each of its parts instead", call.Quoted())
	}
	l.truncated, l.args = true, slices.Concat(l.args, call.Args[1:])
	l.lenient = slices.Concat(l.lenient, []float64{math.Inf(-1), math.Inf(1)})
	return l, nil
}

func (l *law) with(args *arguments) dist.Distribution { return l.of(args[:]) }

func (l *law) of(args []float64) dist.Distribution {
	if l.parts != nil {
		first, second := l.split(args)
		return dist.Mixture(args[0], l.parts[0].of(first), l.parts[1].of(second))
	} else if l.truncated {
		return dist.Truncated(l.make(args[0], args[1], args[2]), args[len(l.args)-2], args[len(l.args)-1])
	}
	return l.make(args[0], args[1], args[2])
}

// hasOverflowed says that an argument other than a bound is infinite, and none is NaN.
func (l *law) hasOverflowed(args []float64) bool {
	own := args[:len(l.args)]
	switch {
	case slices.ContainsFunc(own, math.IsNaN):
		return false
	case l.parts != nil:
		first, second := l.split(args)
		return l.parts[0].hasOverflowed(first) || l.parts[1].hasOverflowed(second)
	case l.truncated:
		own = own[:len(own)-2]
	}
	return slices.ContainsFunc(own, notFinite)
}

// expected is the law's mean, or its centre if it has none. It needs no more arguments than that takes.
func (l *law) expected(args *arguments) float64 { return l.mean(args[:]) }

func (l *law) mean(args []float64) float64 {
	a, b := args[0], args[1]
	if l.parts != nil {
		first, second := l.split(args)
		return a*l.parts[0].mean(first) + (1-a)*l.parts[1].mean(second)
	} else if l.truncated {
		const nodes = 64
		d, sum := l.of(args), 0.0
		for i := range nodes {
			sum += d.FromNormal(math.Sqrt2 * math.Erfinv((2*float64(i)+1)/nodes-1))
		}
		return sum / nodes
	}
	switch l.name {
	case "uniform":
		return (a + b) / 2
	case "loguniform":
		return (b - a) / math.Log(b/a)
	case "lognormal":
		return math.Exp(a + b*b/2)
	case "exponential":
		return 1 / a
	case "gamma":
		return a / b
	case "beta":
		return a / (a + b)
	case "student_t":
		return b
	case "binomial":
		return a * b
	}
	return a
}
