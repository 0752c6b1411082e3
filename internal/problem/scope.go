package problem

import (
	"maps"
	"slices"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/internal/input"
)

// A scope is the names that the expressions of one place in the file may use.
type scope struct {
	names *names
	// place and allowed complete the sentence "… may use …".
	place, allowed string
	parameters     bool
	// local and special, if set, know more names and forms. They decline by
	// returning no values. localNames serves spelling hints.
	local, special func(*expr.Node) (expr.Term, error)
	// inlined holds, for the roles whose formulas are written out in place here, those that have been.
	inlined    map[role]map[*symbol]expr.Term
	localNames []string
}

func (n *names) constantScope(place string) scope {
	return scope{names: n, place: place, allowed: "numbers and constants"}
}

func (n *names) parameterScope(place string) scope {
	return scope{names: n, place: place, allowed: "parameters, constants and derived quantities", parameters: true}
}

// Name prefers what the file declares to built-in constants, and those to columns.
func (s scope) Name(name *expr.Node) (expr.Term, error) {
	symbol := s.names.symbols[name.Word]
	value, builtIn := expr.Constants[name.Word]
	switch {
	case symbol == nil:
	case symbol.role == constantRole, symbol.role == derivedRole && s.parameters:
		err := s.names.resolve(symbol)
		return symbol.term, err
	case symbol.role == parameterRole && s.parameters && symbol.term.Values == nil:
		return expr.Term{}, name.Errorf("a prior may use earlier parameters only, and %s is declared on line %d", name.Quoted(), symbol.line)
	case symbol.role == parameterRole && s.parameters:
		return symbol.term, nil
	case s.inlined[symbol.role] != nil:
		return s.inline(symbol)
	}
	if s.local != nil && (!builtIn || symbol != nil) {
		if term, err := s.local(name); err != nil || term.Values != nil {
			return term, err
		}
	}
	if builtIn && (symbol == nil || symbol.role == stateRole) {
		return expr.Scalar(s.names.graph.Constant(value)), nil
	}
	return expr.Term{}, s.unknown(name, symbol)
}

// inlining returns the scope in which the symbols of those roles stand for their formulas.
func (s scope) inlining(roles ...role) scope {
	s.inlined = map[role]map[*symbol]expr.Term{}
	for _, r := range roles {
		s.inlined[r] = map[*symbol]expr.Term{}
	}
	return s
}

func (s scope) inline(named *symbol) (term expr.Term, err error) {
	done := s.inlined[named.role]
	if term, isBegun := done[named]; isBegun && term.Values == nil {
		return term, named.errorf("%s depends on itself", input.Quote(named.name))
	} else if isBegun {
		return term, nil
	}
	done[named] = term
	// As in resolve, others go first.
	for _, name := range named.mentions() {
		if other := s.names.symbols[name]; other != nil && other.role == named.role {
			if _, err := s.inline(other); err != nil {
				return term, err
			}
		}
	}
	done[named], err = s.names.graph.Lower(named.tree, s)
	return done[named], named.locate(err)
}

func (s scope) unknown(name *expr.Node, symbol *symbol) error {
	switch {
	case symbol != nil:
		return name.Errorf("%s may use %s, but not the %s %s", s.place, s.allowed, symbol.role, name.Quoted())
	case name.Word == predictionName:
		return name.Errorf("%s is the output of a model that another program runs, for observations, derived, log_likelihood and event", name.Quoted())
	}
	usable := slices.DeleteFunc(slices.Sorted(maps.Keys(s.names.symbols)), func(name string) bool {
		r := s.names.symbols[name].role
		return (r != constantRole && !s.parameters) || (r != constantRole && r != parameterRole && r != derivedRole && s.local == nil)
	})
	candidates := slices.Concat(usable, s.localNames, slices.Sorted(maps.Keys(expr.Constants)))
	return name.Errorf("unknown name %s%s (%s may use %s)", name.Quoted(), expr.Suggest(name.Word, candidates), s.place, s.allowed)
}

// Special explains a call of something that is no function.
func (s scope) Special(call *expr.Node) (expr.Term, error) {
	if s.special != nil {
		if term, err := s.special(call); err != nil || term.Values != nil {
			return term, err
		}
	}
	switch symbol := s.names.symbols[call.Word]; {
	case call.Kind != expr.Call, slices.Contains(expr.Functions(), call.Word):
	case symbol != nil && symbol.role == stateRole:
		return expr.Term{}, call.Errorf("%s cannot ask for a state at a time, as %s does", s.place, call.Quoted())
	case symbol != nil:
		return expr.Term{}, call.Errorf("the %s %s is no function in %s; write a product with *, and an element with [1]",
			symbol.role, input.Quote(call.Word), call.Quoted())
	case slices.Contains(distributionNames(), call.Word):
		return expr.Term{}, call.Errorf("%s is a distribution, but a number is needed here", call.Quoted())
	}
	return expr.Term{}, nil
}

// scalars lowers formulas that must each be one number.
func (s scope) scalars(formulas ...formula) ([]expr.Value, error) {
	values := make([]expr.Value, len(formulas))
	for i, f := range formulas {
		var err error
		if values[i], err = s.names.graph.LowerScalar(f.tree, s); err != nil {
			return nil, f.locate(err)
		}
	}
	return values, nil
}
