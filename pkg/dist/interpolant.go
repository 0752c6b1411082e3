package dist

import (
	"math"
	"sync"
)

// The interpolant covers |z| < reach in pieces of equal width. In a tail x may
// fall like exp(-z²/2), which these sizes still follow to a part in 10¹².
const (
	reach         = 8
	piecesPerUnit = 4
	pieceTerms    = 14
	pieceError    = 1e-11
	// An interpolant takes 9 kB once used, so a prior has no more than these.
	mostInterpolants = 10_000
)

// An interpolant is a fast FromNormal for a distribution whose own has to iterate
// or to juggle logarithms. Each piece is made when first needed.
type interpolant struct {
	exact  Distribution
	once   sync.Once
	pieces *[2 * reach * piecesPerUnit]piece
}

// A piece is a Chebyshev series.
type piece struct {
	once         sync.Once
	accurate     bool
	coefficients [pieceTerms]float64
}

func (d Distribution) costlyQuantile() bool {
	switch d.family.(type) {
	case gamma, beta, student:
		return true
	}
	return d.cut.active
}

func (in *interpolant) fromNormal(z float64) float64 {
	position := (z + reach) * piecesPerUnit
	if !(position >= 0 && position < float64(len(in.pieces))) {
		return in.exact.FromNormal(z)
	}
	in.once.Do(func() { in.pieces = new([len(in.pieces)]piece) })
	index := int(position)
	p, centre := &in.pieces[index], (float64(index)+0.5)/piecesPerUnit-reach
	p.once.Do(func() { p.fit(in.exact, centre) })
	if !p.accurate {
		return in.exact.FromNormal(z)
	}
	return p.at((z - centre) * 2 * piecesPerUnit)
}

// fit trusts the series only if it matches between its nodes and at both ends,
// relative to the distance from the bounds. So it never leaves the support.
func (p *piece) fit(d Distribution, centre float64) {
	exact := func(s float64) float64 { return d.FromNormal(centre + s/(2*piecesPerUnit)) }
	middle := exact(0)
	for node := range pieceTerms {
		angle := math.Pi * (float64(node) + 0.5) / pieceTerms
		rise := exact(math.Cos(angle)) - middle
		for k := range p.coefficients {
			p.coefficients[k] += 2 * rise * math.Cos(float64(k)*angle) / pieceTerms
		}
	}
	p.coefficients[0] = p.coefficients[0]/2 + middle
	lo, hi := d.Support()
	span := exact(1) - exact(-1)
	p.accurate = true
	for _, s := range [...]float64{-1, -0.6, 0, 0.45, 1} {
		x := exact(s)
		if !(math.Abs(p.at(s)-x) < pieceError*min(x-lo, hi-x, span)) {
			p.accurate = false
		}
	}
}

// at sums the series at s in [-1, 1] by Clenshaw's recurrence.
func (p *piece) at(s float64) float64 {
	var last, before float64
	for k := pieceTerms - 1; k > 0; k-- {
		last, before = (p.coefficients[k]-before)+2*s*last, last
	}
	return p.coefficients[0] + (s*last - before)
}
