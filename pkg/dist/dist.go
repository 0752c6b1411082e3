// Package dist holds the distributions of priors and of data, and builds an
// infer.Prior from them.
//
// Each distribution is a transform of the standard normal. A normal score z
// stands for both tail probabilities at once, so neither tail is lost to
// rounding.
package dist

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
)

// Distribution is a normalised distribution of one number. It is a plain value,
// made without allocation and safe for concurrent use.
//
// Constructors do not fail: after impossible arguments Err says what is wrong,
// and the other methods return NaN.
type Distribution struct {
	family family
	args   args
	cut    cut
}

// args holds a family's arguments in the order of its constructor.
type args struct {
	a, b, c float64
	// logNorm is the part of the log density that is the same for every x.
	logNorm float64
}

// A family's methods may assume valid arguments, a finite z, and a finite x
// inside the support.
type family interface {
	support(p args) (lo, hi float64)
	logProb(p args, x float64) float64
	fromNormal(p args, z float64) float64
	toNormal(p args, x float64) float64
}

// Err reports arguments that describe no distribution.
func (d Distribution) Err() error {
	switch f := d.family.(type) {
	case nil:
		return errors.New("no distribution is given")
	case flaw:
		return fmt.Errorf("%s, but is %g", string(f), d.args.a)
	}
	return nil
}

// Support returns the least and the greatest possible value.
func (d Distribution) Support() (lo, hi float64) {
	if d.cut.active {
		return d.cut.lo, d.cut.hi
	}
	return d.family.support(d.args)
}

// LogProb returns the log of the density at x, or of the probability of the
// count x. It is -Inf outside the support.
func (d Distribution) LogProb(x float64) float64 {
	lo, hi := d.Support()
	switch {
	case x >= lo && x <= hi && finite(x):
		return d.family.logProb(d.args, x) - d.cut.logMass
	case math.IsNaN(x) || math.IsNaN(lo):
		return math.NaN()
	}
	return math.Inf(-1)
}

// FromNormal returns the quantile whose probability is that of z under the
// standard normal. An infinite z gives the end of the support.
func (d Distribution) FromNormal(z float64) float64 {
	lo, hi := d.Support()
	var x float64
	switch {
	case !finite(z):
		return endOf(z, lo, hi)
	case d.cut.active:
		x = d.cutFromNormal(z)
	default:
		x = d.family.fromNormal(d.args, z)
	}
	return min(max(x, lo, -math.MaxFloat64), hi, math.MaxFloat64)
}

func endOf(z, lo, hi float64) float64 {
	switch {
	case z < 0:
		return lo
	case z > 0:
		return hi
	}
	return math.NaN()
}

// ToNormal returns the z whose probability under the standard normal is
// P(X ≤ x). It inverts FromNormal.
func (d Distribution) ToNormal(x float64) float64 {
	lo, hi := d.Support()
	switch {
	case math.IsNaN(x) || math.IsNaN(lo):
		return math.NaN()
	case x >= hi:
		return math.Inf(1)
	case x < lo, x == lo && !d.discrete():
		return math.Inf(-1)
	case d.cut.active:
		return d.cutToNormal(x)
	}
	return d.family.toNormal(d.args, x)
}

// Rand returns a random draw.
func (d Distribution) Rand(rng *rand.Rand) float64 {
	if counts, ok := d.family.(counter); ok && !d.cut.active {
		return counts.rand(d.args, rng)
	}
	return d.FromNormal(rng.NormFloat64())
}

func (d Distribution) discrete() bool {
	_, ok := d.family.(counter)
	return ok
}

// A flaw is the family of what impossible arguments make. Its text is the rule
// that they break.
type flaw string

func invalid(rule family, value float64) Distribution {
	return Distribution{family: rule, args: args{a: value}}
}

func (flaw) support(args) (lo, hi float64)    { return math.NaN(), math.NaN() }
func (flaw) logProb(args, float64) float64    { return math.NaN() }
func (flaw) fromNormal(args, float64) float64 { return math.NaN() }
func (flaw) toNormal(args, float64) float64   { return math.NaN() }

func finite(x float64) bool   { return math.Abs(x) <= math.MaxFloat64 }
func positive(x float64) bool { return x > 0 && x <= math.MaxFloat64 }

// aboveZero keeps a scale that underflows usable as a later prior's argument.
func aboveZero(x float64) float64 { return max(x, 0x1p-1022) }

// wholeLine and halfLine give a family its support.
type (
	wholeLine struct{}
	halfLine  struct{}
)

func (wholeLine) support(args) (lo, hi float64) { return math.Inf(-1), math.Inf(1) }
func (halfLine) support(args) (lo, hi float64)  { return 0, math.Inf(1) }
