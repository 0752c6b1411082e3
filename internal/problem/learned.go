package problem

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/pkg/dist"
	"github.com/knothe-maps/knothe/pkg/learn"
)

const learnedName = "learned"

// mostLearned bounds the parameters of one learned prior, each of which has five networks to train.
const mostLearned = 100

// A learnedPrior is the joint prior of all parameters that name the same file, in their order.
type learnedPrior struct {
	Density *learn.Conditionals `json:"density"`
	// Lowest and Highest have each parameter's bounds, or null where it has none.
	Lowest  []*float64 `json:"lowest"`
	Highest []*float64 `json:"highest"`
	// places has those of the parameters that have been declared so far.
	places []int
}

// splitJoint turns "A, k: learned(…)" into a declaration for each name.
func splitJoint(f formula) ([]formula, error) {
	list, err := expr.Parse("[" + f.key + "]")
	if !strings.Contains(f.key, ",") || err != nil || list.Kind != expr.List || len(list.Args) < 2 {
		return []formula{f}, nil
	} else if !f.has(learnedName) {
		return nil, f.errorf(`%s names several parameters, which only learned("draws.csv") can share; give each a line of its own`, input.Quote(f.key))
	}
	each := slices.Repeat([]formula{f}, len(list.Args))
	for i, name := range list.Args {
		each[i].key = strings.TrimSpace(name.Text)
	}
	return each, nil
}

// learnedFile is empty unless a prior is a well-formed call of learned.
func learnedFile(s *symbol) string {
	if !s.has(learnedName) || len(s.tree.Args) != 1 || s.tree.Args[0].Kind != expr.String {
		return ""
	}
	return s.tree.Args[0].Word
}

func elementNames(name string, size int) []string {
	if size == 0 {
		return []string{name}
	}
	names := make([]string, size)
	for i := range names {
		names[i] = fmt.Sprintf("%s[%d]", name, i+1)
	}
	return names
}

func (b *priorBuilder) addLearned(s *symbol, size int) error {
	path := learnedFile(s)
	if path == "" {
		return s.tree.Errorf(`%s has the wrong arguments; write learned("draws.csv") or learned("map.json")`, s.tree.Quoted())
	}
	record := &b.result.record
	if record.Learned[path] == nil {
		prior, err := b.learn(s, path)
		if err != nil {
			return err
		} else if record.Learned == nil {
			record.Learned = map[string]*learnedPrior{}
		}
		record.Learned[path] = prior
	}
	prior := record.Learned[path]
	for i, name := range elementNames(s.name, size) {
		b.parts = append(b.parts, dist.Conditional(name, prior.next()))
		prior.places = append(prior.places, len(b.result.priors)+i)
	}
	return nil
}

func (b *priorBuilder) learn(first *symbol, path string) (*learnedPrior, error) {
	var names []string
	for _, s := range b.byRole[parameterRole] {
		if learnedFile(s) != path {
			continue
		}
		size, err := b.declaredSize(s)
		if err != nil {
			return nil, err
		} else if float64(len(names))+max(size, 1) > mostLearned {
			return nil, s.errorf("with %s the parameters that are learned from %s pass the limit of %d", input.Quote(s.key), input.Quote(path), mostLearned)
		}
		names = append(names, elementNames(s.name, int(size))...)
	}
	prior, err := b.files.learned(first, path, names)
	if n := len(names); err == nil && (prior.Density == nil || prior.Density.Len() != n || len(prior.Lowest) != n || len(prior.Highest) != n) {
		return nil, errors.New("what was learned from " + input.Quote(path) + " does not fit its parameters")
	}
	return prior, err
}

// next returns the distribution of the parameter that is declared next, given all earlier ones.
func (p *learnedPrior) next() func(earlier []float64) dist.Distribution {
	places, lo, hi := slices.Clone(p.places), math.Inf(-1), math.Inf(1)
	if bound := p.Lowest[len(places)]; bound != nil {
		lo = *bound
	}
	if bound := p.Highest[len(places)]; bound != nil {
		hi = *bound
	}
	given := func(earlier []float64) dist.Distribution {
		before := make([]float64, len(places))
		for k, place := range places {
			before[k] = earlier[place]
		}
		if !finite(lo) && !finite(hi) {
			return p.Density.Next(before)
		}
		return dist.Truncated(p.Density.Next(before), lo, hi)
	}
	if len(places) == 0 {
		first := given(nil)
		return func([]float64) dist.Distribution { return first }
	}
	return given
}

// fitLearned learns the named columns of a table of draws, or of a map's draws.
func (l *loader) fitLearned(s *symbol, written string, names []string) (*learnedPrior, error) {
	path, err := s.existing(written)
	if err != nil {
		return nil, err
	}
	draws, err := l.readEarlier(s, path, names)
	if err != nil {
		return nil, err
	}
	density, warnings, err := learn.FitConditionals(context.Background(), learn.Table{Names: names, Rows: draws.rows})
	if err != nil {
		return nil, s.errorf("no prior can be learned from %s: %w", input.Quote(written), err)
	}
	for _, warning := range warnings {
		l.notef("in the prior that is learned from %s: %s", written, warning)
	}
	prior := &learnedPrior{Density: density, Lowest: make([]*float64, len(names)), Highest: make([]*float64, len(names))}
	for j := range names {
		// A bound must hold for every draw, since those of a prior that uses other parameters are only guessed.
		isBelow := func(row []float64) bool { return row[j] < draws.bounds[0][j] }
		isAbove := func(row []float64) bool { return row[j] > draws.bounds[1][j] }
		if finite(draws.bounds[0][j]) && !slices.ContainsFunc(draws.rows, isBelow) {
			prior.Lowest[j] = &draws.bounds[0][j]
		}
		if finite(draws.bounds[1][j]) && !slices.ContainsFunc(draws.rows, isAbove) {
			prior.Highest[j] = &draws.bounds[1][j]
		}
	}
	return prior, nil
}

// hashLearned adds the maps rather than their draws. If another release fits other maps, it thus has
// another prior, and reuses the stored runs as after any edit.
func (l *loader) hashLearned(d digest) {
	var done []string
	for _, s := range l.names.byRole[parameterRole] {
		if path := learnedFile(s); path != "" && !slices.Contains(done, path) {
			text, _ := json.Marshal(l.problem.Parameters.record.Learned[path]) // Its numbers have been checked.
			d.text("learned", string(text))
			done = append(done, path)
		}
	}
}
