package dist

import (
	"math"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/normal"
)

// Laplace returns the distribution with the density exp(-|x - loc|/scale)/(2·scale).
func Laplace(loc, scale float64) Distribution {
	switch {
	case !finite(loc):
		return invalid(flaw("laplace's loc must be finite"), loc)
	case !positive(scale):
		return invalid(flaw("laplace's scale must be positive and finite"), scale)
	}
	return Distribution{family: laplace{}, args: args{a: loc, b: scale, logNorm: -math.Ln2 - math.Log(scale)}}
}

type laplace struct{ wholeLine }

func (laplace) logProb(p args, x float64) float64 { return p.logNorm - math.Abs(x-p.a)/p.b }

func (laplace) fromNormal(p args, z float64) float64 {
	if math.Abs(z) < 1 { // The tail's logarithm would lose the digits of a small z.
		return p.a + math.Copysign(p.b*math.Log1p(-math.Erf(math.Abs(z)/math.Sqrt2)), z)
	}
	return p.a + math.Copysign(p.b*(math.Ln2+normal.LogCDF(-math.Abs(z))), z)
}

func (laplace) toNormal(p args, x float64) float64 {
	return math.Copysign(normal.QuantileLog(-math.Ln2-math.Abs(x-p.a)/p.b), x-p.a)
}
