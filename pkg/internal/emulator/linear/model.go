package linear

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/knothe-maps/knothe/pkg/internal/model/target"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/kernel"
	"github.com/knothe-maps/knothe/pkg/internal/numeric/list"
	"github.com/knothe-maps/knothe/pkg/internal/run/history"
	"github.com/knothe-maps/knothe/pkg/internal/sample/proposal"
	"github.com/knothe-maps/knothe/pkg/layer"
)

// Model is the residuals, in units of their noise, as a linear function. A point's place is its coordinates along the
// Axes. Residual j changes by Gains[j] for each unit of coordinate j, and the further residuals do not change.
type Model struct {
	Anchor history.Point
	// Axes has orthonormal rows, in the prior's normal coordinates, and the Gains fall.
	Axes  kernel.Matrix
	Gains []float64

	space *Space
	scale scale
	tuning
	misfit
	noise []noiseTerm
	// turn takes the misfit's and the noise's residuals to those of the axes.
	turn                  kernel.Matrix
	anchorPlace, atAnchor []float64
	radius                float64
}

// Place returns a point's.
func (m *Model) Place(z []float64) []float64 { return times(m.Axes, z) }

// Moved returns a point whose place has changed by a step.
func (m *Model) Moved(z, step []float64) []float64 {
	z = slices.Clone(z)
	for j, v := range step {
		floats.AddScaled(z, v, m.Axes.Row(j))
	}
	return z
}

// Residuals returns those of a run, or nil if it has no predictions to use.
func (m *Model) Residuals(z, predictions []float64) []float64 {
	if !isWhole(predictions, len(m.scale.atAnchor), m.scale.used) {
		return nil
	}
	return m.residualsOf(z, m.scale.outputs(predictions))
}

func (m *Model) residualsOf(z, outputs []float64) []float64 {
	plain := times(m.project, outputs)
	floats.Add(plain, m.offset)
	for _, n := range m.noise {
		plain = append(plain, n.root*(z[n.coordinate]-n.at))
	}
	return times(m.turn, plain)
}

// Expected returns the residuals that the model expects at a place.
func (m *Model) Expected(place []float64) []float64 {
	residuals := slices.Clone(m.atAnchor)
	for j, gain := range m.Gains {
		residuals[j] += gain * (place[j] - m.anchorPlace[j])
	}
	return residuals
}

// ExpectedLogLikelihood is the same for the log-likelihood.
func (m *Model) ExpectedLogLikelihood(z []float64) float64 {
	there, anchor := m.Expected(m.Place(z)), m.residualsOf(m.Anchor.Z, make([]float64, m.project.Cols))
	rise := floats.Dot(anchor, anchor) - floats.Dot(there, there)
	for _, n := range m.noise {
		own, anchors := n.root*(z[n.coordinate]-n.at), n.root*(m.Anchor.Z[n.coordinate]-n.at)
		rise += own*own - anchors*anchors
	}
	return m.space.LogLikelihood(m.space.Parameters([][]float64{z})[0], m.scale.atAnchor) + rise/2
}

// Rank is the effective number of directions that the data inform.
func (m *Model) Rank() float64 {
	return floats.Sum(list.Map(m.Gains, func(gain float64) float64 { return gain * gain / (1 + gain*gain) }))
}

// Mean is the place of the posterior's, with the likelihood to a power.
func (m *Model) Mean(beta float64) []float64 {
	mean := make([]float64, len(m.Gains))
	for j, gain := range m.Gains {
		mean[j] = beta * gain * (gain*m.anchorPlace[j] - m.atAnchor[j]) / (1 + beta*gain*gain)
	}
	return mean
}

// Step returns the next centre of the climb, and the temperature that it aims at. A step asks the misfit to fall
// only some thirtyfold, since a Jacobian from a few runs is good for no more. Levenberg's damping keeps it within the radius.
func (m *Model) Step() (z []float64, beta float64) {
	const fall = 30
	var reducible float64
	for j, mean := range m.Mean(1) {
		reducible += (mean - m.anchorPlace[j]) * (mean - m.anchorPlace[j]) * (1 + m.Gains[j]*m.Gains[j])
	}
	beta = min(1, fall*max(m.Rank(), 1)/reducible)
	outside, step := max(0, floats.Dot(m.Anchor.Z, m.Anchor.Z)-floats.Dot(m.anchorPlace, m.anchorPlace)), make([]float64, len(m.Gains))
	for damping := 0.0; ; damping = max(0.1, 1.5*damping) {
		for j, gain := range m.Gains {
			step[j] = -(m.anchorPlace[j] + beta*gain*m.atAnchor[j]) / (1 + damping + beta*gain*gain)
		}
		if shrink := 1 / (1 + damping); floats.Dot(step, step)+shrink*shrink*outside <= m.radius*m.radius || damping > 1e30 {
			floats.AddScaled(step, shrink, m.anchorPlace)
			return m.Moved(floats.ScaleTo(make([]float64, m.space.Dim), 1-shrink, m.Anchor.Z), step), beta
		}
	}
}

// Probe returns a point near a centre. Its step is likely to change the predictions, but less so along the directions that are known to.
func (m *Model) Probe(centre []float64, beta float64, rng *rand.Rand) []float64 {
	const leastPlainVariance = 0.01
	direction := m.space.metric.draw(m.space.plainVariance(max(leastPlainVariance, math.Pow(10, m.plainVariance))), rng)
	place := m.Place(direction)
	for j, gain := range m.Gains {
		place[j] *= 1/math.Sqrt(1+beta*gain*gain) - 1
	}
	return floats.AddScaledTo(direction, centre, m.probeSize(), m.Moved(direction, place))
}

// FirstProbe is Probe before anything is known.
func (s *Space) FirstProbe(t target.Target, centre []float64, rng *rand.Rand) []float64 {
	if s.metric == nil {
		s.Target, s.metric = t, newMetric(t)
	}
	direction := s.metric.draw(s.plainVariance(math.Pow(10, usualTuning.plainVariance)), rng)
	return floats.AddScaledTo(direction, centre, usualTuning.probeSize(), direction)
}

// plainVariance is that of a probe's steps in the independent parameters, which are its measure if there is no field.
func (s *Space) plainVariance(besideFields float64) float64 {
	if len(s.metric.fields) == 0 {
		return 1
	}
	return min(1, besideFields)
}

// Draw turns a standard normal point into a draw from the normal approximation, and returns its log-density too.
func (m *Model) Draw(reference []float64) (z []float64, logDensity float64) {
	place, step := m.Place(reference), m.Mean(1)
	logDensity = proposal.LogReference(reference)
	for j, gain := range m.Gains {
		step[j] += place[j]/math.Hypot(1, gain) - place[j]
		logDensity += math.Log(math.Hypot(1, gain))
	}
	return m.Moved(reference, step), logDensity
}

// mostMapNumbers bounds a stored map.
const mostMapNumbers = 1 << 22

// FitsInMap says that the normal approximation can be stored whole.
func FitsInMap(rank float64, dim int) bool { return rank*float64(dim) <= mostMapNumbers }

// Map returns the normal approximation as a lazy layer, along as many axes as can be stored.
func (m *Model) Map() (*layer.Mixture, error) {
	rank := max(1, min(len(m.Gains), mostMapNumbers/m.space.Dim))
	sds := list.Map(m.Gains[:rank], func(gain float64) float64 { return 1 / math.Hypot(1, gain) })
	lazy, err := layer.NewLowRank(kernel.Orthonormal(m.Axes.View(0, 0, rank, m.Axes.Cols).Clone()).AllRows(), m.Mean(1)[:rank], sds)
	if err != nil {
		return nil, err
	}
	return layer.NewMixture(layer.Component{Weight: 1, Map: proposal.MapOf(m.space.Dim, lazy)})
}
