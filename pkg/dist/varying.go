package dist

import (
	"errors"
	"math"
	"slices"
	"sync"

	"github.com/knothe-maps/knothe/pkg/internal/field"
)

// Axes gives a field lengths that differ by direction, or that depend on earlier parameters.
type Axes struct {
	// Lengths has one for all directions, or one for each coordinate.
	Lengths []func(earlier []float64) float64
	// Degrees, if set, turns the first two axes anticlockwise.
	Degrees func(earlier []float64) float64
	// Typical holds usual values of the earlier parameters. It is nil if nothing above depends on them.
	Typical []float64
	// IsTurning says that Degrees depends on them.
	IsTurning bool
}

// FieldAlong is Field with those axes in place of the Length. Where they vary, the covariance is
// interpolated between lengths, and is Vecchia's approximation from 500 points on. Where a length is
// impossible, the field is NaN.
func FieldAlong(name string, m Matern, axes Axes) Parameter {
	m.Length = 1
	p := Field(name, m)
	if p.err != nil || len(m.Points) == 0 {
		return p
	} else if p.err = axes.check(len(m.Points[0])); p.err != nil {
		return p
	}
	typical, isPossible := axes.at(axes.Typical)
	switch {
	case !isPossible:
		p.err = errors.New("each length must be positive and finite, and so must the angle be finite")
	case axes.Typical == nil:
		m.Points = typical.Standardise(m.Points)
		return Field(name, m)
	default:
		p.block = &varying{correlated: *p.block.(*correlated), axes: axes, family: sync.OnceValue(func() *field.Family {
			return field.NewFamily(m.Points, m.Smoothness, typical, axes.IsTurning)
		})}
	}
	return p
}

func (a Axes) check(coordinates int) error {
	switch {
	case len(a.Lengths) != 1 && (len(a.Lengths) != coordinates || coordinates > len(field.Shape{}.Lengths)):
		return errors.New("it needs one length, or one for each of up to three coordinates")
	case a.Degrees != nil && len(a.Lengths) == 1:
		return errors.New("an angle needs a length for each of two or three axes")
	}
	return nil
}

func (a Axes) at(earlier []float64) (s field.Shape, isPossible bool) {
	for axis, length := range a.Lengths {
		s.Lengths[axis] = length(earlier)
	}
	if a.Degrees != nil {
		s.Degrees = a.Degrees(earlier)
	}
	isPossible = finite(s.Degrees) && !slices.ContainsFunc(s.Lengths[:len(a.Lengths)], func(length float64) bool { return !positive(length) })
	for axis := range a.Lengths { // A length that has all but underflowed must leave the distances finite.
		s.Lengths[axis] = min(max(s.Lengths[axis], 1e-100), 1e200)
	}
	return s, isPossible
}

// varying is a field whose factor depends on earlier parameters.
type varying struct {
	correlated correlated
	axes       Axes
	family     func() *field.Family
}

func (b *varying) given(earlier []float64) *correlated {
	c := b.correlated
	shape, isPossible := b.axes.at(earlier)
	if !isPossible {
		shape, _ = b.axes.at(b.axes.Typical)
		c.sd = func([]float64) float64 { return math.NaN() }
	}
	factor := b.family().At(shape)
	c.factor = func() field.Factor { return factor }
	return &c
}

func (b *varying) fromNormal(x, z []float64, at int)   { b.given(x[:at]).fromNormal(x, z, at) }
func (b *varying) toNormal(z, x []float64, at int)     { b.given(x[:at]).toNormal(z, x, at) }
func (b *varying) logProb(x []float64, at int) float64 { return b.given(x[:at]).logProb(x, at) }

func (b *varying) asBlock(offset int) field.Block {
	at := func(x []float64) field.Factor { return b.given(x[:offset]).factor() }
	return field.Block{Offset: offset, Factor: at(b.axes.Typical), At: at}
}
