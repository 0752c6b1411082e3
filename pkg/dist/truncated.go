package dist

import (
	"math"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/normal"
)

// A cut restricts a family to [lo, hi], which restricts its normal score to
// [zLo, zHi].
type cut struct {
	active   bool
	lo, hi   float64
	zLo, zHi float64
	logMass  float64
}

// Truncated returns d given that its value lies in [lo, hi]. Either bound may be
// infinite.
func Truncated(d Distribution, lo, hi float64) Distribution {
	if _, flawed := d.family.(flaw); flawed || d.family == nil {
		return d
	}
	switch {
	case math.IsNaN(lo):
		return invalid(flaw("truncated's lo must be a number"), lo)
	case !(hi > lo):
		return invalid(flaw("truncated's hi must be above its lo"), hi)
	}
	least, most := d.Support()
	c := cut{active: true, lo: max(lo, least), hi: min(hi, most)}
	whole := Distribution{family: d.family, args: d.args}
	below := c.lo
	if d.discrete() {
		c.lo, c.hi = math.Ceil(c.lo), math.Floor(c.hi)
		below = c.lo - 1
	}
	c.zLo, c.zHi = whole.ToNormal(below), whole.ToNormal(c.hi)
	c.logMass = whole.logMassBetween(c.lo, c.hi, c.zLo, c.zHi)
	if !(below < c.hi && finite(c.logMass)) {
		return invalid(flaw("the probability between truncated's lo and hi must be positive"), 0)
	}
	whole.cut = c
	return whole
}

// cutFromNormal works from the nearer bound, mirrored so that it is the lower.
func (d Distribution) cutFromNormal(z float64) float64 {
	sign, bound, zBound := 1.0, d.cut.lo, d.cut.zLo
	if z > 0 {
		sign, bound, zBound = -1, d.cut.hi, -d.cut.zHi
	}
	logMass := normal.LogCDF(sign*z) + d.cut.logMass
	// Close to a bound, scores cannot resolve the distance but the density can.
	if finite(zBound) && isSliver(math.Exp(logMass-normal.LogProb(zBound)), zBound) {
		if width, ok := d.widthOfMass(bound, sign, logMass); ok {
			return bound + sign*aboveZero(width)
		}
	}
	if zBound > 0 {
		beyond := normal.LogCDF(-zBound)
		return d.family.fromNormal(d.args, -sign*normal.QuantileLog(logDifference(beyond, logMass)))
	}
	return d.family.fromNormal(d.args, sign*normal.QuantileLog(logSum(normal.LogCDF(zBound), logMass)))
}

func (d Distribution) cutToNormal(x float64) float64 {
	z := d.family.toNormal(d.args, x)
	below, above := d.logMassBetween(d.cut.lo, x, d.cut.zLo, z), d.logMassBetween(x, d.cut.hi, z, d.cut.zHi)
	if below > above {
		return -normal.QuantileLog(above - logSum(below, above))
	}
	return normal.QuantileLog(below - logSum(below, above))
}

// logMassBetween returns the log of the whole family's mass between two values,
// given their scores.
func (d Distribution) logMassBetween(lo, hi, zLo, zHi float64) float64 {
	if isSliver(zHi-zLo, zLo) {
		if logDensity, ok := d.meanLogDensity(lo, hi-lo); ok {
			return logDensity + math.Log(hi-lo)
		}
	}
	if zLo > 0 {
		zLo, zHi = -zHi, -zLo
	}
	return logDifference(normal.LogCDF(zHi), normal.LogCDF(zLo))
}

// isSliver reports whether the probabilities of z and z + width agree in so many
// digits that their difference is inexact.
func isSliver(width, z float64) bool { return width*max(1, math.Abs(z)) < 1e-3 }

// widthOfMass returns how far from a bound, in the direction of sign, a small
// mass reaches. Each pass gains two digits or more.
func (d Distribution) widthOfMass(bound, sign, logMass float64) (width float64, ok bool) {
	for range 8 {
		logDensity, ok := d.meanLogDensity(bound, sign*width)
		if !ok {
			return 0, false
		}
		width = math.Exp(logMass - logDensity)
	}
	return width, true
}

// meanLogDensity returns the log of the mean density from x to x + width by the
// three-point Gauss rule, if the density is flat enough for it.
func (d Distribution) meanLogDensity(x, width float64) (logDensity float64, ok bool) {
	const offset = 0.3872983346207417 // √(3/5)/2
	middle := d.family.logProb(d.args, x+width/2)
	left := d.family.logProb(d.args, x+width*(0.5-offset)) - middle
	right := d.family.logProb(d.args, x+width*(0.5+offset)) - middle
	flat := math.Abs(left)+math.Abs(right) < 0.02 && !d.discrete()
	return middle + math.Log((5*math.Exp(left)+8+5*math.Exp(right))/18), flat
}

// logSum returns log(exp(a) + exp(b)).
func logSum(a, b float64) float64 {
	if math.IsInf(min(a, b), -1) {
		return max(a, b)
	}
	return max(a, b) + softplus(-math.Abs(a-b))
}

// logDifference returns log(exp(a) - exp(b)), and -Inf unless a exceeds b.
func logDifference(a, b float64) float64 {
	switch {
	case a <= b:
		return math.Inf(-1)
	case b-a > -math.Ln2:
		return a + math.Log(-math.Expm1(b-a))
	}
	return a + math.Log1p(-math.Exp(b-a))
}
