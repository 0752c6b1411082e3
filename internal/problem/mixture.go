package problem

import (
	"slices"

	"github.com/knothe-maps/knothe/internal/expr"
	"github.com/knothe-maps/knothe/pkg/dist"
)

const (
	mixtureName = "mixture"
	// pointName is that of the law for which a number stands in a mixture.
	pointName = "point mass"
)

// parseMixture gives a law whose args are the share, and then those of its two parts.
func parseMixture(call *expr.Node) (*law, error) {
	if len(call.Args) != 3 {
		return nil, call.Errorf("%s has the wrong number of arguments; write mixture(share, first, second), and nest them for more parts", call.Quoted())
	} else if isLaw(call.Args[0]) {
		return nil, call.Errorf("%s needs the share first; write mixture(share, first, second)", call.Quoted())
	}
	l := &law{name: mixtureName, args: call.Args[:1:1], family: family{lenient: []float64{0.5}}}
	for _, arg := range call.Args[1:] {
		part := &law{name: pointName, args: []*expr.Node{arg}, family: family{make: ofOne(dist.Point), lenient: []float64{0}}}
		if arg.Kind == expr.Call && !slices.Contains(expr.Functions(), arg.Word) {
			var err error
			if part, err = parseLaw(arg); err != nil {
				return nil, err
			}
		}
		l.parts, l.args, l.lenient = append(l.parts, part), append(l.args, part.args...), append(l.lenient, part.lenient...)
	}
	isContinuous := func(part *law) bool { return !part.counts && part.name != pointName }
	switch {
	case l.contains(isContinuous) && l.contains(func(part *law) bool { return part.counts }):
		return nil, call.Errorf("%s mixes counts with a continuous distribution; choose two of one kind", call.Quoted())
	case len(l.args) > mostArguments:
		return nil, call.Errorf("%s has more than the limit of %d arguments in all", call.Quoted(), mostArguments)
	}
	return l, nil
}

func isLaw(n *expr.Node) bool {
	return n.Kind == expr.Call && slices.Contains(distributionNames(), n.Word)
}

// contains reports whether the law, or else one of those that it mixes, passes the test.
func (l *law) contains(test func(*law) bool) bool {
	if l.parts == nil {
		return test(l)
	}
	return l.parts[0].contains(test) || l.parts[1].contains(test)
}

// isLumpy says that some values have a probability of their own.
func (l *law) isLumpy() bool {
	return l.contains(func(part *law) bool { return part.counts || part.name == pointName })
}

// split returns the arguments of a mixture's parts.
func (l *law) split(args []float64) (first, second []float64) {
	return args[1:], args[1+len(l.parts[0].args):]
}

// pointPlaces returns the places among args of the values of point masses.
func (l *law) pointPlaces() (places []int) {
	if l.name == pointName {
		return []int{0}
	}
	offset := 1
	for _, part := range l.parts {
		for _, place := range part.pointPlaces() {
			places = append(places, offset+place)
		}
		offset += len(part.args)
	}
	return places
}
