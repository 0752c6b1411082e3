package dist

import (
	"errors"
	"fmt"
	"math"
	"slices"
)

// Integer returns a parameter that takes each whole number from lo to hi equally often.
// Its LogProb is that of a probability, and ToNormal gives the middle of a value's range.
func Integer(name string, lo, hi float64) Parameter {
	p := Parameter{name: name, names: []string{name}, block: integers{lo, hi}}
	if lo != math.Floor(lo) || hi != math.Floor(hi) || !(lo < hi) || max(-lo, hi) > 1e15 {
		p.err = fmt.Errorf("its ends must be whole numbers, the lower first, but are %g and %g", lo, hi)
	}
	return p
}

type integers struct{ lo, hi float64 }

func (b integers) fromNormal(x, z []float64, at int) {
	x[at] = min(math.Floor(Uniform(b.lo, b.hi+1).FromNormal(z[at])), b.hi)
}

func (b integers) toNormal(z, x []float64, at int) {
	z[at] = Uniform(b.lo, b.hi+1).ToNormal(x[at] + 0.5)
}

func (b integers) logProb(x []float64, at int) float64 {
	if x[at] != math.Floor(x[at]) {
		return math.Inf(-1)
	}
	return Uniform(b.lo, b.hi+1).LogProb(x[at] + 0.5)
}

// Dirichlet returns fractions name[1], name[2] and so on that add up to one. The last
// ignores its normal coordinate, and LogProb is the density of the others.
func Dirichlet(name string, concentrations []float64) Parameter {
	p := Parameter{name: name, names: elementNames(name, len(concentrations))}
	if len(concentrations) < 2 || slices.ContainsFunc(concentrations, func(a float64) bool { return !positive(a) }) {
		p.err = errors.New("it needs two or more concentrations, each positive and finite")
		return p
	}
	shares, later := make(stickBreaking, len(concentrations)-1), 0.0
	for i := len(shares) - 1; i >= 0; i-- {
		later += concentrations[i+1]
		shares[i].taken, shares[i].left = Beta(concentrations[i], later), Beta(later, concentrations[i])
	}
	p.block = shares
	return p
}

// stickBreaking has, for each fraction but the last, the share that it takes of what remains, and the share that it leaves.
type stickBreaking []struct{ taken, left Distribution }

func (b stickBreaking) fromNormal(x, z []float64, at int) {
	rest := 1.0
	for i, share := range b {
		taken := share.taken.FromNormal(z[at+i])
		left := 1 - taken
		if left < 1e-3 { // The difference has lost its digits.
			left = share.left.FromNormal(-z[at+i])
		}
		x[at+i], rest = rest*taken, rest*left
	}
	x[at+len(b)] = rest
}

func (b stickBreaking) toNormal(z, x []float64, at int) {
	rest := x[at+len(b)]
	z[at+len(b)] = 0
	for i, share := range slices.Backward(b) {
		rest += x[at+i]
		z[at+i] = share.taken.ToNormal(x[at+i] / rest)
	}
}

func (b stickBreaking) logProb(x []float64, at int) (sum float64) {
	rest := x[at+len(b)]
	for i, share := range slices.Backward(b) {
		rest += x[at+i]
		sum += share.taken.LogProb(x[at+i]/rest) - math.Log(rest)
	}
	if math.Abs(rest-1) > 1e-6 || x[at+len(b)] < 0 {
		return math.Inf(-1)
	}
	return sum
}
