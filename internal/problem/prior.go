package problem

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/simulator"
	"github.com/knothe-maps/knothe/internal/table"
	"github.com/knothe-maps/knothe/pkg/dist"
)

// priorFiles returns the tables that priors name.
type priorFiles struct {
	covariance, points func(s *symbol, path string) ([][]float64, error)
	learned            func(s *symbol, path string, names []string) (*learnedPrior, error)
}

func matrixFile(s *symbol, path string) ([][]float64, error) {
	path, err := s.existing(path)
	if err != nil {
		return nil, err
	}
	return table.ReadMatrix(path)
}

// splitDeclaration takes x[8] apart. A scalar has no size.
func splitDeclaration(key string) (name string, size *expr.Node) {
	if tree, err := expr.Parse(key); err == nil && tree.Kind == expr.Index && tree.Args[0].Kind == expr.Name {
		return tree.Args[0].Word, tree.Args[1]
	}
	return key, nil
}

// priorBuilder turns declarations into the parts of a dist.Prior.
type priorBuilder struct {
	*names
	result     *Parameters
	files      priorFiles
	parts      []dist.Parameter
	dependents []dependent
	// Fields have a limit of their own.
	independent, inFields int
}

// A dependent is a coordinate whose prior uses earlier ones.
type dependent struct {
	symbol *symbol
	index  int
	uses   []int
	// check reports impossible arguments.
	check func(earlier []float64) error
}

func (p *Parameters) buildPrior(n *names, files priorFiles) error {
	b := &priorBuilder{names: n, result: p, files: files}
	for _, s := range n.byRole[parameterRole] {
		if err := b.add(s); err != nil {
			return s.locate(err)
		}
	}
	var err error
	if p.Prior, err = dist.NewPrior(b.parts...); err != nil {
		return n.byRole[parameterRole][0].errorf("%w", err)
	}
	return b.checkDependents()
}

func (b *priorBuilder) add(s *symbol) error {
	size, err := b.sizeOf(s)
	if err != nil {
		return err
	}
	first := len(b.result.priors)
	term := expr.Term{Vector: size > 0}
	for i := range max(size, 1) {
		term.Values = append(term.Values, b.graph.Outer(first+i))
	}
	switch isJoint := size > 0; {
	case isJoint && s.has(multiNormalName):
		err = b.addMultiNormal(s, size)
	case isJoint && s.has(maternName):
		err = b.addMatern(s, size)
	case isJoint && s.has(dirichletName):
		err = b.addDirichlet(s, size)
	case s.has(learnedName):
		err = b.addLearned(s, size)
	case s.has(integerName):
		err = b.addIntegers(s, size)
	default:
		err = b.addElements(s, size)
	}
	s.term = term
	b.result.layout = append(b.result.layout, simulator.Parameter{Name: s.name, Len: size, IsWhole: s.has(integerName)})
	b.result.priors = append(b.result.priors, slices.Repeat([]string{s.source}, max(size, 1))...)
	return err
}

// declaredSize returns 0 for a scalar.
func (b *priorBuilder) declaredSize(s *symbol) (float64, error) {
	_, tree := splitDeclaration(s.key)
	if tree == nil {
		return 0, nil
	}
	size, err := b.constant(tree, "a size")
	if err != nil {
		return 0, s.errorf("the size in %s: %s", input.Quote(s.key), err.Error())
	} else if size < 1 || size != math.Floor(size) {
		return 0, s.errorf("the size in %s must be a whole number, 1 or more", input.Quote(s.key))
	}
	return size, nil
}

// sizeOf is declaredSize, and counts the elements against their limit.
func (b *priorBuilder) sizeOf(s *symbol) (int, error) {
	size, err := b.declaredSize(s)
	if err != nil {
		return 0, err
	}
	if size == 0 {
		return 0, nil // The file's size bounds the scalars.
	}
	count, limit := &b.independent, input.MaxParameters
	if s.has(maternName) {
		count, limit = &b.inFields, input.MaxFieldPoints
	}
	if float64(*count)+size > float64(limit) {
		return 0, s.errorf("with %s the parameters pass the limit of %d", input.Quote(s.key), limit)
	}
	*count += int(size)
	return int(size), nil
}

// argument lowers an argument of the prior of that many elements.
func (b *priorBuilder) argument(arg *expr.Node, size int) (expr.Term, error) {
	term, err := b.graph.Lower(arg, b.parameterScope("a prior"))
	if length := len(term.Values); err == nil && length != 1 && length != size {
		return term, arg.Errorf("%s is a vector of %d numbers, but the parameter has %d", arg.Quoted(), length, max(size, 1))
	}
	return term, err
}

func (b *priorBuilder) addElements(s *symbol, size int) error {
	if _, err := b.constant(s.tree, ""); err == nil {
		return s.tree.Errorf("%s is no distribution; a fixed value belongs under \"constants\"", s.tree.Quoted())
	}
	l, err := parseLaw(s.tree)
	if err != nil {
		return err
	}
	if l.parts != nil && l.isLumpy() {
		return s.tree.Errorf("%s has a point mass or counts, but a prior must be continuous; give that part a narrow normal", s.tree.Quoted())
	} else if l.counts {
		return s.tree.Errorf("%s is for counts in the data; a parameter needs a continuous prior, or discrete_uniform", s.tree.Quoted())
	}
	terms := make([]expr.Term, len(l.args))
	for k, arg := range l.args {
		if terms[k], err = b.argument(arg, size); err != nil {
			return err
		}
	}
	if d, fixed := b.fixed(l, elementsAt(terms, 0)); fixed && size > 0 && d.Err() == nil &&
		!slices.ContainsFunc(terms, func(t expr.Term) bool { return len(t.Values) > 1 }) {
		b.parts = append(b.parts, dist.Vector(s.name, size, d))
		return nil
	}
	for i, name := range elementNames(s.name, size) {
		if err := b.addElement(s, name, len(b.result.priors)+i, l, elementsAt(terms, i)); err != nil {
			return err
		}
	}
	return nil
}

func elementsAt(terms []expr.Term, i int) []expr.Value {
	values := make([]expr.Value, len(terms))
	for k, term := range terms {
		values[k] = term.At(i)
	}
	return values
}

// fixed returns the distribution, if its arguments are constants.
func (b *priorBuilder) fixed(l *law, values []expr.Value) (dist.Distribution, bool) {
	var args arguments
	for k, v := range values {
		var known bool
		if args[k], known = b.graph.Known(v); !known {
			return dist.Distribution{}, false
		}
	}
	return l.with(&args), true
}

func (b *priorBuilder) addElement(s *symbol, name string, index int, l *law, values []expr.Value) error {
	if d, fixed := b.fixed(l, values); fixed {
		if err := d.Err(); err != nil {
			return s.tree.Errorf("%s is impossible: %v", s.tree.Quoted(), err)
		}
		b.parts = append(b.parts, dist.Scalar(name, d))
		return nil
	}
	program := b.graph.Compile(0, values...)
	distribution := func(earlier []float64) dist.Distribution {
		var args arguments
		program.Eval(args[:len(values)], earlier, nil)
		return l.with(&args)
	}
	uses, _ := b.graph.Inputs(values...)
	b.parts = append(b.parts, dist.Conditional(name, distribution))
	b.dependents = append(b.dependents, dependent{s, index, uses, func(x []float64) error { return distribution(x).Err() }})
	return nil
}

// function returns v as a function of the parameters.
func (b *priorBuilder) function(v expr.Value) func(x []float64) float64 {
	if value, known := b.graph.Known(v); known {
		return func([]float64) float64 { return value }
	}
	program := b.graph.Compile(0, v)
	return func(x []float64) float64 {
		var value [1]float64
		program.Eval(value[:], x, nil)
		return value[0]
	}
}

// checkDependents looks for draws of earlier parameters that leave a prior with
// impossible arguments, such as a negative sd.
func (b *priorBuilder) checkDependents() error {
	if len(b.dependents) == 0 {
		return nil
	}
	names := b.result.Names()
	x, z, rng := make([]float64, len(names)), make([]float64, len(names)), rand.New(rand.NewPCG(1, 1))
	for range min(1000, 100_000/len(names)) {
		for i := range z {
			z[i] = rng.NormFloat64()
		}
		b.result.FromNormal(x, z)
		for _, d := range b.dependents {
			if err := d.check(x); err != nil {
				var where []string
				for _, i := range d.uses[:min(len(d.uses), 5)] {
					where = append(where, fmt.Sprintf("%s = %.4g", names[i], x[i]))
				}
				return d.symbol.errorf("%s: %s is impossible at %s: %w; give the earlier parameters priors that rule this out",
					names[d.index], d.symbol.tree.Quoted(), strings.Join(where, ", "), err)
			}
		}
	}
	return nil
}
