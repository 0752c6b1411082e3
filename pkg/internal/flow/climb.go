package flow

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/weights"
	"github.com/knothe-maps/knothe/pkg/layer"
)

// Summit is a normal density on one mode of a target.
type Summit struct {
	Centre []float64
	Map    *layer.Map
	// LogMass is that of the target on this mode.
	LogMass float64
}

// Climb moves a normal density from a start to the mode above it, by tempered
// importance sampling. It gives up if the centre comes to a known place.
func Climb(start []float64, scale float64, logTarget func([][]float64) []float64, known func([]float64) bool, rng *rand.Rand) (Summit, bool) {
	const mostSteps, memory = 50, 0.35
	dim := len(start)
	n := 32 + 12*dim
	summit, covariance := Summit{Centre: start}, kernel.Identity(dim)
	floats.Scale(scale*scale, covariance.Data)
	for step, settled := 0, 0; step < mostSteps && settled < 3; step++ {
		var ok bool
		if summit.Map, ok = gaussian(summit.Centre, covariance); !ok || known(summit.Centre) {
			return Summit{}, false
		}
		points := summit.Map.Sample(n, rng)
		logWeights := floats.SubTo(make([]float64, n), logTarget(points), logProb(summit.Map, points))
		tempered := func(t float64) []float64 { return floats.ScaleTo(make([]float64, n), t, logWeights) }
		if summit.LogMass = weights.LogMean(logWeights); math.IsInf(summit.LogMass, 0) || math.IsNaN(summit.LogMass) {
			return Summit{}, false
		}
		t := weights.LargestStep(0, func(t float64) bool { return weights.ESS(tempered(t)) >= float64(n)/5 })
		if t == 1 {
			settled++
		}
		// The spread is taken about the old centre, so that it grows along the way of travel.
		centre, spread := Moments(points, weights.Normalize(tempered(t)))
		shift := floats.SubTo(make([]float64, dim), centre, summit.Centre)
		kernel.MulAdd(spread, 1, kernel.Wrap(dim, 1, shift), kernel.Wrap(1, dim, shift))
		floats.Scale(memory, covariance.Data)
		floats.AddScaled(covariance.Data, 1-memory, spread.Data)
		summit.Centre = centre
	}
	return summit, true
}

func gaussian(mean []float64, covariance kernel.Matrix) (*layer.Map, bool) {
	values, axes, ok := kernel.Eigen(covariance)
	if !ok {
		return nil, false
	}
	for k, v := range values {
		floats.Scale(math.Sqrt(max(v, 1e-15*values[0])), axes.Row(k))
	}
	affine, err := layer.NewAffine(mean, axes.T().Clone().AllRows())
	if err != nil {
		return nil, false
	}
	return mapOf(len(mean), affine), true
}
