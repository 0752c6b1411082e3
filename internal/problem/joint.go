package problem

import (
	"strings"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/pkg/dist"
)

func (b *priorBuilder) addMultiNormal(s *symbol, size int) error {
	call := s.tree
	if len(call.Args) != 2 || call.Args[1].Kind != expr.String {
		return call.Errorf(`%s has the wrong arguments; write multi_normal(mean, "covariance.csv")`, call.Quoted())
	}
	mean, err := b.means(call.Args[0], size)
	if err != nil {
		return err
	}
	covariance, err := rowsFor(s, call.Args[1].Word, size, b.files.covariance, &b.result.record.Covariances)
	if err != nil {
		return err
	}
	part := dist.MultiNormal(s.name, covariance, mean)
	if _, err := dist.NewPrior(part); err != nil {
		return call.Errorf("%s cannot serve as %v", input.Quote(call.Args[1].Word), err)
	}
	b.parts = append(b.parts, part)
	return nil
}

// constantArguments returns each argument of a prior, with a value for each element.
func (b *priorBuilder) constantArguments(s *symbol, size int, usage string) ([][]float64, error) {
	if len(s.tree.Args) != 1+strings.Count(usage, ",") {
		return nil, s.tree.Errorf("%s has the wrong number of arguments; write %s(%s)", s.tree.Quoted(), s.tree.Word, usage)
	}
	all := make([][]float64, len(s.tree.Args))
	for k, arg := range s.tree.Args {
		term, err := b.argument(arg, size)
		if err != nil {
			return nil, err
		}
		for i := range max(size, 1) {
			value, known := b.graph.Known(term.At(i))
			if !known {
				return nil, arg.Errorf("the arguments of %s must be constants, and %s is not", s.tree.Word, arg.Quoted())
			}
			all[k] = append(all[k], value)
		}
	}
	return all, nil
}

// addWithoutDensity checks a part that lies on a grid or on a simplex.
func (b *priorBuilder) addWithoutDensity(s *symbol, part dist.Parameter) error {
	if _, err := dist.NewPrior(part); err != nil {
		return s.tree.Errorf("%s cannot serve as %v", s.tree.Quoted(), err)
	}
	b.parts, b.result.withoutDensity = append(b.parts, part), s.name
	return nil
}

func (b *priorBuilder) addDirichlet(s *symbol, size int) error {
	args, err := b.constantArguments(s, size, "concentrations")
	if err != nil {
		return err
	}
	return b.addWithoutDensity(s, dist.Dirichlet(s.name, args[0]))
}

func (b *priorBuilder) addIntegers(s *symbol, size int) error {
	args, err := b.constantArguments(s, size, "lo, hi")
	for i, name := range elementNames(s.name, size) {
		if err == nil {
			err = b.addWithoutDensity(s, dist.Integer(name, args[0][i], args[1][i]))
		}
	}
	return err
}

// rowsFor reads a table that a prior names, and keeps it for the map.
func rowsFor(s *symbol, path string, size int, read func(*symbol, string) ([][]float64, error), kept *map[string][][]float64) ([][]float64, error) {
	rows, err := read(s, path)
	if err != nil {
		return nil, err
	}
	if len(rows) != size {
		return nil, s.tree.Errorf("%s has %d rows, but the parameter has %d elements", input.Quote(path), len(rows), size)
	}
	if *kept == nil {
		*kept = map[string][][]float64{}
	}
	(*kept)[s.name] = rows
	return rows, nil
}

func (b *priorBuilder) means(arg *expr.Node, size int) (func(i int, earlier []float64) float64, error) {
	mean, err := b.argument(arg, size)
	if err != nil {
		return nil, err
	}
	means := make([]func(earlier []float64) float64, len(mean.Values))
	for i, v := range mean.Values {
		means[i] = b.function(v)
		if value, known := b.graph.Known(v); known && !finite(value) {
			return nil, arg.Errorf("the mean %s is not finite", arg.Quoted())
		}
	}
	return func(i int, earlier []float64) float64 { return means[min(i, len(means)-1)](earlier) }, nil
}
