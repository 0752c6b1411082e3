package problem

import (
	"math"
	"slices"
	"strings"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/internal/input"
)

// A role is what a name was declared as, in the words of a message.
type role string

const (
	constantRole     role = "constant"
	parameterRole    role = "parameter"
	derivedRole      role = "derived quantity"
	stateRole        role = "ODE state"
	intermediateRole role = "intermediate"
	forcingRole      role = "input"
	// An outcome is declared as a derived quantity, and uses the model.
	outcomeRole role = "quantity derived from the model's output"
)

const (
	timeName       = "t"
	predictionName = "prediction"
)

// reserved holds the names that results and expressions need for themselves.
var reserved = map[role][]string{
	constantRole:     {"inf", predictionName},
	parameterRole:    {"inf", predictionName, timeName, "log_likelihood", "log_weight", "log_density", "error"},
	derivedRole:      {"inf", predictionName, timeName, "log_likelihood", "log_weight", "log_density", "error"},
	stateRole:        {predictionName, timeName},
	intermediateRole: {"inf", predictionName, timeName},
	forcingRole:      {"inf", predictionName, timeName},
}

// A symbol is a declared name. Its formula is its value, its prior or its
// derivative.
type symbol struct {
	formula
	name string
	role role
	// term is empty until the symbol is resolved, and always for a state.
	term      expr.Term
	resolving bool
	// index is a state's place among the states.
	index int
}

// names holds a problem's symbols, and the graph of all its expressions. The
// graph's outer inputs are the parameters.
type names struct {
	graph   expr.Graph
	symbols map[string]*symbol
	byRole  map[role][]*symbol
	// depth counts the symbols that wait for others to be resolved.
	depth int
}

func newNames() *names { return &names{symbols: map[string]*symbol{}, byRole: map[role][]*symbol{}} }

func (n *names) declare(name string, r role, f formula) error {
	// Backticks allow any name that no expression needs for itself.
	tree, _ := expr.Parse(f.key)
	isQuoted := strings.HasPrefix(f.key, "`") && tree != nil && tree.Kind == expr.Name && r != stateRole
	if isQuoted {
		name = tree.Word
	}
	switch earlier := n.symbols[name]; {
	case !isQuoted && !expr.IsName(name):
		return f.errorf("%s cannot name the %s: use letters, digits and _, and start with a letter", input.Quote(f.key), r)
	case slices.Contains(reserved[r], name) && (!isQuoted || name != timeName && name != "error"):
		return f.errorf("the name %s is reserved; give the %s another", input.Quote(name), r)
	case earlier != nil:
		return f.errorf("%s is also the name of the %s on line %d", input.Quote(name), earlier.role, earlier.line)
	}
	s := &symbol{formula: f, name: name, role: r, index: len(n.byRole[r])}
	n.symbols[name], n.byRole[r] = s, append(n.byRole[r], s)
	return nil
}

func (n *names) isA(name string, r role) bool {
	return n.symbols[name] != nil && n.symbols[name].role == r
}

func (n *names) declareAll(r role, formulas []formula) error {
	for _, f := range formulas {
		if err := n.declare(f.key, r, f); err != nil {
			return err
		}
	}
	return nil
}

// resolve gives a constant or a derived quantity its term. They may use each other
// in any order.
func (n *names) resolve(s *symbol) error {
	switch {
	case s.term.Values != nil:
		return nil
	case s.resolving:
		return s.errorf("the %s %s depends on itself", s.role, input.Quote(s.name))
	case n.depth > input.MaxNesting:
		return s.errorf("%s is needed through a chain of names that passes the limit of %d; define each name before its use",
			input.Quote(s.name), input.MaxNesting)
	}
	s.resolving = true
	n.depth++
	defer func() { n.depth-- }()
	// Others go first, lest the depths of their expressions add up on the stack.
	for _, name := range s.mentions() {
		if other := n.symbols[name]; other != nil && (other.role == constantRole || other.role == s.role) {
			if err := n.resolve(other); err != nil {
				return err
			}
		}
	}
	within := n.parameterScope("a derived quantity")
	if s.role == constantRole {
		within = n.constantScope("a constant")
	}
	term, err := n.graph.Lower(s.tree, within)
	if err != nil {
		return s.locate(err)
	}
	for _, v := range term.Values {
		if value, known := n.graph.Known(v); known && math.IsNaN(value) {
			return s.errorf("%s: %s is not a number", s.name, s.tree.Quoted())
		}
	}
	s.term = term
	return nil
}

// constant returns the value of an expression of constants, which must be finite.
func (n *names) constant(tree *expr.Node, place string) (float64, error) {
	v, err := n.graph.LowerScalar(tree, n.constantScope(place))
	if err != nil {
		return 0, err
	}
	value, _ := n.graph.Known(v)
	if !finite(value) {
		return 0, tree.Errorf("%s is not a finite number", tree.Quoted())
	}
	return value, nil
}

// number is constant for a field. One not given is zero.
func (n *names) number(f field) (float64, error) {
	if !f.given() {
		return 0, nil
	}
	parsed, err := f.formula()
	if err != nil {
		return 0, err
	}
	value, err := n.constant(parsed.tree, "this value")
	return value, f.locate(err)
}

func finite(x float64) bool { return math.Abs(x) <= math.MaxFloat64 }
