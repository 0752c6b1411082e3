package dist

import "github.com/knothe-maps/knothe/pkg/internal/numeric/normal"

// Transform is an increasing map of the whole line onto itself.
type Transform interface {
	FromNormal(z float64) (x float64)
	// ToNormal is the inverse, with the log of its derivative.
	ToNormal(x float64) (z, logSlope float64)
}

// Transformed returns the distribution into which t carries the standard normal.
func Transformed(t Transform) Distribution { return Distribution{family: &transformed{t: t}} }

type transformed struct {
	wholeLine
	t Transform
}

func (f *transformed) fromNormal(_ args, z float64) float64 { return f.t.FromNormal(z) }

func (f *transformed) toNormal(_ args, x float64) float64 {
	z, _ := f.t.ToNormal(x)
	return z
}

func (f *transformed) logProb(_ args, x float64) float64 {
	z, logSlope := f.t.ToNormal(x)
	return normal.LogProb(z) + logSlope
}
