package dist

import (
	"errors"
	"fmt"
	"math"
	"slices"
)

// Parameter is one named part of a Prior: a number or a vector.
type Parameter struct {
	name  string
	names []string
	block block
	err   error
}

// A block is the distribution of the coordinates from an offset on, given those
// before it. Its methods receive whole points.
type block interface {
	fromNormal(x, z []float64, at int)
	toNormal(z, x []float64, at int)
	logProb(x []float64, at int) float64
}

// Scalar returns a parameter with the distribution d.
func Scalar(name string, d Distribution) Parameter {
	p := Vector(name, 1, d)
	p.names = []string{name}
	return p
}

// Vector returns the parameters name[1] to name[size], independent and each
// with the distribution d.
func Vector(name string, size int, d Distribution) Parameter {
	err := d.Err()
	if d.discrete() {
		err = errors.New("a distribution of counts cannot be a prior, as parameters are continuous")
	}
	b := &independent{size: size, each: d}
	if d.costlyQuantile() {
		b.fast = &interpolant{exact: d}
	}
	return Parameter{name: name, names: elementNames(name, size), block: b, err: err}
}

// Conditional returns a parameter whose distribution, a continuous one, depends
// on the values of all earlier parameters. The function is called concurrently.
// Where its result has impossible arguments, the parameter is NaN.
func Conditional(name string, given func(earlier []float64) Distribution) Parameter {
	p := Parameter{name: name, names: []string{name}, block: conditional(given)}
	if given == nil {
		p.err = Distribution{}.Err()
	}
	return p
}

func elementNames(name string, size int) []string {
	names := make([]string, max(size, 0))
	for i := range names {
		names[i] = fmt.Sprintf("%s[%d]", name, i+1)
	}
	return names
}

// Prior is a joint distribution of named parameters. It implements infer.Prior,
// is safe for concurrent use, and FromNormal does not allocate.
type Prior struct {
	names   []string
	blocks  []block
	offsets []int
}

// NewPrior joins parameters, in order.
func NewPrior(parameters ...Parameter) (*Prior, error) {
	if len(parameters) == 0 {
		return nil, errors.New("a prior needs at least one parameter")
	}
	prior, taken, interpolants := &Prior{}, map[string]bool{}, 0
	for _, p := range parameters {
		switch {
		case p.name == "":
			return nil, errors.New("a parameter has no name")
		case p.err != nil:
			return nil, fmt.Errorf("the prior of %s: %w", p.name, p.err)
		case len(p.names) == 0:
			return nil, fmt.Errorf("the vector %s has no elements", p.name)
		}
		for _, name := range p.names {
			if taken[name] {
				return nil, fmt.Errorf("two parameters are called %s", name)
			}
			taken[name] = true
		}
		if b, ok := p.block.(*independent); ok && b.fast != nil {
			if interpolants++; interpolants > mostInterpolants {
				p.block = &independent{size: b.size, each: b.each}
			}
		}
		prior.blocks, prior.offsets = append(prior.blocks, p.block), append(prior.offsets, len(prior.names))
		prior.names = append(prior.names, p.names...)
	}
	return prior, nil
}

// Names returns the name of each scalar parameter, such as beta or x[1].
func (p *Prior) Names() []string { return slices.Clone(p.names) }

// FromNormal sets x to the parameters that belong to the standard normals z.
// The two must not overlap.
func (p *Prior) FromNormal(x, z []float64) {
	for i, b := range p.blocks {
		b.fromNormal(x, z, p.offsets[i])
	}
}

// ToNormal inverts FromNormal. Outside the support z is not finite.
func (p *Prior) ToNormal(z, x []float64) {
	for i, b := range p.blocks {
		b.toNormal(z, x, p.offsets[i])
	}
}

// LogProb returns the log of the density at x, which is -Inf outside the support.
func (p *Prior) LogProb(x []float64) float64 {
	sum := 0.0
	for i, b := range p.blocks {
		logProb := b.logProb(x, p.offsets[i])
		if math.IsInf(logProb, -1) {
			return logProb // later blocks may have no meaning here
		}
		sum += logProb
	}
	return sum
}

type independent struct {
	size int
	each Distribution
	fast *interpolant
}

func (b *independent) fromNormal(x, z []float64, at int) {
	x, z = x[at:at+b.size], z[at:at+b.size]
	switch {
	case b.fast != nil:
		for i := range x {
			x[i] = b.fast.fromNormal(z[i])
		}
	case b.each.family == gaussian{}:
		for i := range x {
			x[i] = gaussian{}.fromNormal(b.each.args, z[i])
		}
	default:
		for i := range x {
			x[i] = b.each.FromNormal(z[i])
		}
	}
}

func (b *independent) toNormal(z, x []float64, at int) {
	for i := at; i < at+b.size; i++ {
		z[i] = b.each.ToNormal(x[i])
	}
}

func (b *independent) logProb(x []float64, at int) float64 {
	sum := 0.0
	for _, value := range x[at : at+b.size] {
		sum += b.each.LogProb(value)
	}
	return sum
}

type conditional func(earlier []float64) Distribution

func (given conditional) fromNormal(x, z []float64, at int)   { x[at] = given(x[:at]).FromNormal(z[at]) }
func (given conditional) toNormal(z, x []float64, at int)     { z[at] = given(x[:at]).ToNormal(x[at]) }
func (given conditional) logProb(x []float64, at int) float64 { return given(x[:at]).LogProb(x[at]) }
