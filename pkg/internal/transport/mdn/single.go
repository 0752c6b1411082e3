package mdn

import "sync"

// Single is a Conditional for one point at a time. It is safe for concurrent use.
type Single struct {
	c    *Conditional
	idle sync.Pool
}

// NewSingle takes what NewConditional does.
func NewSingle(experts ...Expert) *Single {
	s := &Single{c: NewConditional(experts...)}
	s.idle.New = func() any {
		passes := make([]*pass, len(experts))
		for k, net := range s.c.networks {
			if net != nil {
				passes[k] = newPass(net, 1)
			}
		}
		return &passes
	}
	return s
}

// Univariate is a coordinate's density at one value of those before it.
type Univariate struct{ m mixture }

// Given returns the density of the coordinate that follows those of the point.
func (s *Single) Given(point []float64) Univariate {
	passes := s.idle.Get().(*[]*pass)
	defer s.idle.Put(passes)
	size := 0
	for k, p := range *passes {
		if size++; p != nil {
			p.setInput(0, point)
			p.forward(s.c.networks[k])
			size += len(p.output(0)) / 3
		}
	}
	return Univariate{s.c.appendMixture(make(mixture, 0, size), *passes, 0, point)}
}

// FromNormal returns the quantile that belongs to a standard normal value.
func (u Univariate) FromNormal(z float64) float64 {
	y, _ := u.m.fromNormal(z)
	return y
}

// ToNormal is the inverse of FromNormal, with the log of its derivative.
func (u Univariate) ToNormal(y float64) (z, logSlope float64) { return u.m.toNormal(y) }
