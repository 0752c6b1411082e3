package problem

import (
	"fmt"
	"iter"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/simulator"
)

// modelInputs say which of a problem's parameters its model sees.
type modelInputs struct {
	// listed has those under the model's key "parameters", and is nil without it.
	listed []string
	// named has the names that the model's own text uses, and is nil if it has none to look at.
	named map[string]bool
}

// among returns the declarations that the model sees. They are in order of name if their order cannot matter to it.
func (in modelInputs) among(layout []simulator.Parameter) []simulator.Parameter {
	seen := slices.Clone(layout)
	if in.listed != nil {
		byName := map[string]simulator.Parameter{}
		for _, p := range layout {
			byName[p.Name] = p
		}
		seen = nil
		for _, name := range in.listed {
			seen = append(seen, byName[name])
		}
	}
	if in.named != nil {
		seen = slices.DeleteFunc(seen, func(p simulator.Parameter) bool { return !in.named[p.Name] })
		slices.SortFunc(seen, func(a, b simulator.Parameter) int { return strings.Compare(a.Name, b.Name) })
	}
	return seen
}

// placesOf returns where the values of some declarations lie in a point.
func placesOf(some, layout []simulator.Parameter) (places []int) {
	starts, next := map[string]int{}, 0
	for _, p := range layout {
		starts[p.Name], next = next, next+max(p.Len, 1)
	}
	for _, p := range some {
		for i := range max(p.Len, 1) {
			places = append(places, starts[p.Name]+i)
		}
	}
	return places
}

// ModelInputs returns the places in a point of the parameters that the model sees, in rising order.
// The others enter only the prior and the observation model.
func (p *Problem) ModelInputs() []int {
	places := placesOf(p.surroundings.inputs.among(p.Parameters.layout), p.Parameters.layout)
	slices.Sort(places)
	return places
}

// TakesAsBefore reports whether the model gets just the parameters that it got in an earlier problem with the same simulator.
func (p *Problem) TakesAsBefore(then Parts, parameters *Parameters) bool {
	now := p.surroundings.inputs
	before := modelInputs{listed: then.Listed, named: now.named}
	return slices.Equal(before.among(parameters.layout), now.among(p.Parameters.layout))
}

// ReturnsAsBefore reports whether the model is asked for the same outputs as in that problem.
func (p *Problem) ReturnsAsBefore(then Parts, parameters *Parameters) bool {
	return then.Layout == layoutHash(parameters, p.predicts, p.surroundings.outputs)
}

// Complete returns x with each NaN replaced by the value that the prior has at the normal coordinates z.
func (p *Parameters) Complete(x, z []float64) []float64 {
	if !slices.ContainsFunc(x, math.IsNaN) {
		return x
	}
	full := make([]float64, len(x))
	p.FromNormal(full, z)
	for k, value := range x {
		if !math.IsNaN(value) {
			full[k] = value
		}
	}
	return full
}

func layoutHash(parameters *Parameters, predicts bool, outputs []byte) string {
	d := newDigest("layout")
	d.text("parameters", fmt.Sprint(parameters.layout), fmt.Sprint(predicts))
	d.hash.Write(outputs)
	return d.sum()
}

// refuseODEKeys refuses the keys that are only for a simulator.
func (l *loader) refuseODEKeys() error {
	switch listed, cores := l.modelKeys["parameters"], l.modelKeys["cores"]; {
	case l.ode == nil:
	case listed.given():
		return listed.errorf(`an "ode" needs no "parameters": Knothe sees which of them it uses`)
	case cores.given():
		return cores.errorf(`"cores" is for a model that another program runs; an ODE is solved on one`)
	}
	return nil
}

// readListed reads the model's key "parameters".
func (l *loader) readListed() (listed []string, err error) {
	const wanted = "a list of the parameters that the model gets, such as [logT, S]"
	key, e := l.modelKeys["parameters"], l.simulator
	switch {
	case !key.given():
		return nil, nil
	case e.key == "run":
		return nil, key.errorf(`a model with "run" needs no "parameters": it gets those that its templates use`)
	case len(key.items()) == 0:
		return nil, key.mismatch(wanted)
	}
	var declared []string
	for _, p := range l.problem.Parameters.layout {
		declared = append(declared, p.Name)
	}
	isListed := map[string]bool{}
	for _, item := range key.items() {
		name, err := item.text(wanted)
		if err != nil {
			return nil, err
		}
		switch s := l.names.symbols[name]; {
		case s == nil:
			return nil, item.errorf("there is no parameter %s%s", input.Quote(name), expr.Suggest(name, declared))
		case s.role != parameterRole:
			return nil, item.errorf("%s is a %s, and the model can get only parameters", input.Quote(name), s.role)
		case isListed[name]:
			return nil, item.errorf("%s is listed twice", input.Quote(name))
		}
		listed, isListed[name] = append(listed, name), true
	}
	if e.returnsLogPosterior() && len(listed) < len(declared) {
		return nil, key.errorf("a server that returns the log posterior includes the whole prior, so it must get every parameter")
	}
	if slices.Equal(listed, declared) && e.python == nil {
		return nil, nil
	}
	return listed, nil
}

// unobservedColumns yields the index and the name of each.
func (l *loader) unobservedColumns() iter.Seq2[int, string] {
	return func(yield func(int, string) bool) {
		if l.data == nil {
			return
		}
		for index, name := range l.data.Names() {
			isObserved := func(f formula) bool {
				observed, err := l.data.Column(f.key)
				return err == nil && observed == index
			}
			if name != "" && !slices.ContainsFunc(l.observed, isObserved) && !yield(index, name) {
				return
			}
		}
	}
}

// A GivenColumn is one of the data's that reaches the simulator.
type GivenColumn struct {
	Hash string `json:"hash"`
	// IsNamed says that the simulator's text has its name, so that it would feel the column's absence too.
	IsNamed bool `json:"named,omitempty"`
}

// describeGivenData returns the columns that a function gets, and those that a simulator may read if it opens the
// table itself. The latter are the columns that it names, and the numbers that nothing else uses.
func (l *loader) describeGivenData() (given map[string]GivenColumn) {
	e, s := l.simulator, &l.problem.surroundings
	if e == nil || e.isServer() || l.data == nil || !l.problem.IsExternal() {
		return nil
	}
	text := strings.Join(s.args, " ")
	for _, path := range slices.Concat(s.sources, l.problem.firstNeighbours()) {
		if isProgram(path) || slices.Contains(s.sources, path) && len(text) < largestText {
			text += " " + string(withoutComments(path, readSmall(path, largestText)))
		}
	}
	words := map[string]bool{}
	for _, word := range lowerCaseWords(text) {
		words[word] = true
	}
	opensTable := len(namedAmong([]string{l.data.Path()}, s.args, slices.Concat(s.sources, l.problem.firstNeighbours()))) > 0
	for index, name := range l.unobservedColumns() {
		values, notNumbers := l.data.Numbers(index)
		isNamed := !slices.ContainsFunc(lowerCaseWords(name), func(word string) bool { return !words[word] })
		isScored := slices.ContainsFunc(slices.Concat(l.data.used, l.data.tests), func(c *column) bool { return c.index == index })
		isPassed := e.signature.takesData && (e.signature.columns == nil || slices.Contains(e.signature.columns, name))
		if mayBeRead := opensTable && (isNamed || notNumbers == nil && !isScored); !isPassed && !mayBeRead {
			continue
		}
		d := newDigest("column")
		if notNumbers == nil {
			d.numbers("numbers", values...)
		} else {
			d.text("texts", l.data.texts(index)...)
		}
		if given == nil {
			given = map[string]GivenColumn{}
		}
		given[name] = GivenColumn{Hash: d.sum(), IsNamed: isNamed}
	}
	return given
}

func lowerCaseWords(text string) []string {
	return strings.FieldsFunc(strings.ToLower(text), func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) && r != '_' })
}

// fromHome expands the ~ at the start of a program's path, as a shell would.
func fromHome(path string) string {
	rest, isAtHome := strings.CutPrefix(filepath.ToSlash(path), "~/")
	if home, err := os.UserHomeDir(); isAtHome && err == nil {
		return filepath.Join(home, rest)
	}
	return path
}
