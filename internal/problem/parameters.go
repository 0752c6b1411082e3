package problem

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"go.yaml.in/yaml/v3"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/simulator"
	"github.com/knothe-maps/knothe/pkg/dist"
)

// Parameters is a problem's prior and its derived quantities: all that a stored
// map needs to speak in the user's own terms. It is safe for concurrent use.
type Parameters struct {
	*dist.Prior
	// layout has an entry for each declaration, and priors one for each name.
	layout         []simulator.Parameter
	priors         []string
	derivedNames   []string
	derived        *expr.Program
	record         parametersRecord
	withoutDensity string
	// coordinates names the columns of each field's points. A stored prior lacks them.
	coordinates map[string][]string
	// constraints is nil if there are none.
	constraints *constraints
}

// Priors returns the prior of each of Names, as it was written.
func (p *Parameters) Priors() []string { return slices.Clone(p.priors) }

// WithoutDensity names a parameter whose prior has no density, if there is one.
func (p *Parameters) WithoutDensity() string { return p.withoutDensity }

// DerivedNames returns the name of each scalar derived quantity.
func (p *Parameters) DerivedNames() []string { return slices.Clone(p.derivedNames) }

// Derive sets dst to the derived quantities at x.
func (p *Parameters) Derive(dst, x []float64) { p.derived.Eval(dst[:len(p.derivedNames)], x, nil) }

// parametersRecord is the stored form of Parameters. The version of the map that
// holds it covers it.
type parametersRecord struct {
	Constants  []definition `json:"constants,omitempty"`
	Parameters []definition `json:"parameters"`
	Derived    []definition `json:"derived,omitempty"`
	// Covariances holds the matrix of each multi_normal parameter, by its name.
	Covariances map[string][][]float64 `json:"covariances,omitempty"`
	// Points holds those of each matern parameter.
	Points map[string][][]float64 `json:"points,omitempty"`
	// Correlations holds what the key "correlation" gave.
	Correlations []priorCorrelation `json:"correlations,omitempty"`
	Constraints  []string           `json:"constraints,omitempty"`
	// Learned holds the priors that were learned, by their files as written.
	Learned map[string]*learnedPrior `json:"learned,omitempty"`
}

// A definition is a key and a value of the problem file.
type definition struct {
	Name       string `json:"name"`
	Expression string `json:"expression"`
}

// MarshalJSON returns a description that needs no other file.
func (p *Parameters) MarshalJSON() ([]byte, error) { return json.Marshal(p.record) }

// DecodeParameters restores what MarshalJSON wrote. It reads no file.
func DecodeParameters(data []byte) (*Parameters, error) {
	var record parametersRecord
	if err := json.Unmarshal(data, &record); err != nil {
		return nil, fmt.Errorf("the stored prior is damaged: %w", err)
	}
	p, err := record.restore()
	if err != nil {
		return nil, fmt.Errorf("the stored prior is damaged: %s", err.Error())
	}
	return p, nil
}

func (r parametersRecord) restore() (*Parameters, error) {
	n := newNames()
	if err := n.declareParameters(storedField(r.Constants), storedField(r.Parameters), storedField(r.Derived)); err != nil {
		return nil, err
	}
	kept := func(what string, tables map[string][][]float64) func(*symbol, string) ([][]float64, error) {
		return func(s *symbol, _ string) ([][]float64, error) {
			if tables[s.name] == nil {
				return nil, errors.New("it lacks the " + what + " of " + input.Quote(s.name))
			}
			return tables[s.name], nil
		}
	}
	learned := func(_ *symbol, path string, _ []string) (*learnedPrior, error) {
		return cmp.Or(r.Learned[path], &learnedPrior{}), nil
	}
	p, err := n.parameters(priorFiles{covariance: kept("covariance", r.Covariances), points: kept("points", r.Points), learned: learned})
	if err != nil {
		return nil, err
	}
	if err := p.correlate(r.Correlations); err != nil || len(r.Constraints) == 0 {
		return p, err
	}
	list := &yaml.Node{Kind: yaml.SequenceNode}
	for _, constraint := range r.Constraints {
		list.Content = append(list.Content, &yaml.Node{Kind: yaml.ScalarNode, Value: constraint})
	}
	formulas, err := field{doc: &document{}, key: "constraints", node: list}.expressions()
	if err != nil {
		return nil, err
	}
	return p, p.constrain(n, formulas)
}

// storedField presents definitions as the part of a file that they came from.
func storedField(definitions []definition) field {
	mapping := &yaml.Node{Kind: yaml.MappingNode}
	for _, d := range definitions {
		mapping.Content = append(mapping.Content,
			&yaml.Node{Kind: yaml.ScalarNode, Value: d.Name}, &yaml.Node{Kind: yaml.ScalarNode, Value: d.Expression})
	}
	return field{doc: &document{}, node: mapping}
}

// declareParameters declares every name before any is resolved, so that a message
// can tell a name out of place from an unknown one.
func (n *names) declareParameters(constants, parameters, derived field) error {
	for _, group := range []struct {
		role    role
		entries field
	}{{constantRole, constants}, {parameterRole, parameters}, {derivedRole, derived}} {
		formulas, err := group.entries.formulas()
		if err != nil {
			return err
		}
		for _, f := range formulas {
			if group.role == parameterRole {
				err = n.declareParameter(f)
			} else {
				err = n.declare(f.key, group.role, f)
			}
			if err != nil {
				return err
			}
		}
	}
	if len(n.byRole[parameterRole]) == 0 {
		return parameters.errorf(`there are no parameters; declare each like "beta: uniform(0, 2)" under "parameters"`)
	}
	return nil
}

func (n *names) declareParameter(line formula) error {
	each, err := splitJoint(line)
	for i := 0; i < len(each) && err == nil; i++ {
		name, _ := splitDeclaration(each[i].key)
		err = n.declare(name, parameterRole, each[i])
	}
	return err
}

// parameters resolves all that declareParameters declared.
func (n *names) parameters(files priorFiles) (*Parameters, error) {
	p := &Parameters{}
	for _, s := range n.byRole[constantRole] {
		if err := n.resolve(s); err != nil {
			return nil, err
		}
	}
	if err := p.buildPrior(n, files); err != nil {
		return nil, err
	}
	var derived []expr.Value
	for _, s := range n.byRole[derivedRole] {
		if err := n.resolve(s); err != nil {
			return nil, err
		}
		for i := range s.term.Values {
			p.derivedNames = append(p.derivedNames, s.elementName(i))
		}
		if derived = append(derived, s.term.Values...); len(derived) > input.MaxParameters+len(n.byRole[derivedRole]) {
			return nil, s.errorf("with %s the derived quantities pass the limit of %d", input.Quote(s.name), input.MaxParameters)
		}
	}
	p.derived = n.graph.Compile(0, derived...)
	p.record.Constants, p.record.Parameters, p.record.Derived = n.definitions(constantRole), n.definitions(parameterRole), n.definitions(derivedRole)
	return p, nil
}

func (n *names) definitions(r role) []definition {
	var definitions []definition
	for _, s := range n.byRole[r] {
		definitions = append(definitions, definition{Name: s.key, Expression: s.source})
	}
	return definitions
}

func (s *symbol) elementName(i int) string {
	if s.term.Vector {
		return fmt.Sprintf("%s[%d]", s.name, i+1)
	}
	return s.name
}
