package linear

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
)

// mostNoiseTerms bounds the parameters of the observation model that are fitted.
const mostNoiseTerms = 32

// noiseTerm is what the data say of a parameter that the observation model uses itself, as one more residual: root·(z - at).
type noiseTerm struct {
	coordinate int
	root, at   float64
}

// noiseCoordinates finds those parameters among the independent ones, by halving.
func (s *Space) noiseCoordinates(anchorZ, anchorX, predictions []float64) []int {
	shifted := slices.Clone(anchorZ)
	for _, r := range s.metric.plain {
		floats.AddConst(0.3, shifted[r[0]:r[1]])
	}
	other, atAnchor := s.Parameters([][]float64{shifted})[0], s.LogLikelihood(anchorX, predictions)
	var found []int
	var within func(from, to int)
	within = func(from, to int) {
		x := slices.Clone(anchorX)
		switch copy(x[from:to], other[from:to]); {
		case len(found) > mostNoiseTerms || s.LogLikelihood(x, predictions) == atAnchor:
		case to == from+1:
			found = append(found, from)
		default:
			within(from, (from+to)/2)
			within((from+to)/2, to)
		}
	}
	for _, r := range s.metric.plain {
		within(r[0], r[1])
	}
	return list.First(found, mostNoiseTerms)
}

// fitNoise is a step of expectation–maximisation. The joint mode would have too little noise, since a field can
// fit much of it. So each parameter goes to where the log-likelihood is highest on average over the model's draws.
// It changes z, and returns the terms.
func (m *Model) fitNoise(z []float64, coordinates []int) []noiseTerm {
	const pairs, farthest = 6, 6
	var draws [][]float64
	rng, mean := rand.New(rand.NewPCG(1, 1)), m.Mean(1)
	for range pairs {
		deviates := kernel.Normal(1, len(m.Gains), rng).Data
		for _, sign := range []float64{-1, 1} {
			changes := make([]float64, m.restore.Cols)
			for j, gain := range m.Gains {
				floats.AddScaled(changes, gain*(mean[j]+sign*deviates[j]/math.Hypot(1, gain)-m.anchorPlace[j]), m.restore.Row(j))
			}
			predictions := slices.Clone(m.scale.atAnchor)
			for j, k := range m.scale.used {
				predictions[k] = m.scale.prediction(j, changes[j])
			}
			draws = append(draws, predictions)
		}
	}
	return list.Map(coordinates, func(k int) noiseTerm {
		height := func(h float64) float64 {
			z[k] = max(-farthest, min(farthest, h))
			x := m.space.Parameters([][]float64{z})[0]
			return floats.Sum(list.Map(draws, func(p []float64) float64 { return m.space.LogLikelihood(x, p) }))/float64(len(draws)) - h*h/2
		}
		top, curvature := z[k], 1.0
		for range 3 {
			base := height(top)
			slope, bend := parabola(func(step float64) float64 { return height(top+step) - base }, 0.02, farthest)
			if bend > 0 {
				top, curvature = max(-farthest, min(farthest, top+slope/bend)), bend
			}
		}
		z[k] = top
		// The draws do not answer to this parameter, which would make it seem better known than it is.
		precision := max((curvature-1)/2, 0.01)
		return noiseTerm{coordinate: k, root: math.Sqrt(precision), at: top * (1 + precision) / precision}
	})
}
